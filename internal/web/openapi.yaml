openapi: 3.1.0
info:
  title: archived
  version: "1"
  description: |
    The JSON API of `archived serve`. Every path but /healthz needs a token from `archived token create`;
    x-role names the least role. Objects are those that the commands print with --json, and may gain
    fields. Times are RFC 3339.
security:
  - token: []
paths:
  /healthz:
    get:
      operationId: healthz
      summary: Whether the archive has an alert, such as damage or an overdue renewal
      security: []
      responses:
        "200": {description: No alert., content: {application/json: {schema: {$ref: "#/components/schemas/Healthz"}}}}
        "503": {description: An alert., content: {application/json: {schema: {$ref: "#/components/schemas/Healthz"}}}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      x-role: auditor
      responses:
        "200": {description: The metrics., content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      operationId: description
      summary: This description
      x-role: auditor
      responses:
        "200": {description: OpenAPI 3.1., content: {application/yaml: {}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/status:
    get:
      operationId: status
      summary: Health, and what expires when
      x-role: auditor
      responses:
        "200": {description: As `archived status`., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/roots:
    get:
      operationId: roots
      summary: Every root certificate that the built-in authority has had
      x-role: auditor
      responses:
        "200": {description: As `archived roots`., content: {application/x-pem-file: {}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/documents:
    get:
      operationId: searchDocuments
      summary: List or search the documents, newest first
      x-role: auditor
      parameters:
        - name: q
          in: query
          description: Words that all occur in the name, whatever their case and accents; or an id; or the hash from arrival, in hex.
          schema: {type: string, maxLength: 300}
        - {name: only, in: query, description: A verdict or a state., schema: {enum: [valid, indeterminate, invalid, unsealed, damaged]}}
        - {name: before, in: query, description: The `next` of the page before., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [documents]
                properties:
                  documents: {type: array, items: {$ref: "#/components/schemas/Document"}}
                  next: {type: string, description: Absent on the last page.}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/documents/{id}:
    get:
      operationId: showDocument
      summary: All that is on record about a document
      x-role: auditor
      parameters: [{$ref: "#/components/parameters/Document"}]
      responses:
        "200": {description: As `archived show`., content: {application/json: {schema: {$ref: "#/components/schemas/Details"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/documents/{id}/export:
    get:
      operationId: exportDocument
      summary: Evidence that an outsider can verify
      description: The journal records it under the token's name. A document that is unsealed or damaged gives 409.
      x-role: auditor
      parameters:
        - $ref: "#/components/parameters/Document"
        - {name: format, in: query, schema: {enum: [bundle, zepf, ers], default: bundle}}
        - {name: lang, in: query, description: Of the report in a bundle; by default as the settings say., schema: {enum: [en, sk]}}
        - {name: no_links, in: query, description: Leave out the links that name other documents., schema: {type: boolean}}
      responses:
        "200": {description: As `archived export`., content: {application/zip: {}, application/octet-stream: {}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/check:
    post:
      operationId: checkFile
      summary: Judge a file by the archive's trust anchors, offline
      description: The file is not kept. A body larger than http.max_upload_mib gives 413.
      x-role: auditor
      requestBody:
        required: true
        content:
          multipart/form-data:
            schema:
              type: object
              required: [file]
              properties:
                file: {contentMediaType: application/octet-stream}
                content: {type: array, description: What a detached signature covers., items: {contentMediaType: application/octet-stream}}
                ignore_policy: {type: boolean}
      responses:
        "200": {description: "As `archived check`, whatever the verdict.", content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/renewal:
    get:
      operationId: previewRenewal
      summary: What a renewal would do now
      x-role: admin
      parameters: [{name: force, in: query, description: Count every chain as due., schema: {type: boolean}}]
      responses:
        "200": {description: As `archived renew --dry-run`., content: {application/json: {schema: {$ref: "#/components/schemas/Renewal"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs:
    get:
      operationId: listJobs
      summary: The last 20 jobs since the service started, newest first
      x-role: admin
      responses:
        "200":
          description: The jobs.
          content:
            application/json:
              schema: {type: object, required: [jobs], properties: {jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: startJob
      summary: Start a renewal or an audit
      description: While another job runs, this gives 409.
      x-role: admin
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [kind], additionalProperties: false, properties: {kind: {enum: [renewal, audit]}, force: {type: boolean}}}
      responses:
        "202":
          description: It has started.
          headers: {Location: {description: Where to watch it., schema: {type: string}}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/jobs/{id}:
    get:
      operationId: showJob
      summary: A job's progress, and its result once it is done
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Job"}]
      responses:
        "200": {description: The job., content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: cancelJob
      summary: Ask a job to stop; what it has finished is kept
      x-role: admin
      parameters: [{$ref: "#/components/parameters/Job"}]
      responses:
        "200": {description: The job as it was when asked., content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    Document: {name: id, in: path, required: true, schema: {type: string, examples: [doc-000001]}}
    Job: {name: id, in: path, required: true, schema: {type: integer}}
  responses:
    Error:
      description: A refusal or a failure, with a status from 400 up.
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error:
                type: object
                required: [code, message]
                properties:
                  code: {enum: [bad-request, unauthorized, admin-only, cross-site, not-found, wrong-method, unsealed, damaged, job-running, too-large, too-many-requests, failed]}
                  message: {type: string}
  schemas:
    Time: {type: string, format: date-time}
    TimeOrNull: {type: [string, "null"], format: date-time}
    Verdict: {enum: [valid, invalid, indeterminate]}
    Strings: {type: array, items: {type: string}}
    Reasons:
      type: array
      items: {type: object, required: [code, message], properties: {code: {type: string}, message: {type: string}}}
    Deadline:
      type: object
      required: [time, cause, subject]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        cause: {type: string}
        subject: {type: string, description: "The certificate, algorithm or policy that ends."}
    Expiries:
      type: array
      items:
        $ref: "#/components/schemas/Deadline"
        required: [renew_from, chains, files]
        properties: {renew_from: {$ref: "#/components/schemas/Time"}, chains: {type: integer}, files: {type: integer}}
    Healthz: {type: object, required: [status], properties: {status: {enum: [ok, attention]}}}
    Status:
      type: object
      required: [at, healthy, rehearsal, documents, bytes, unsealed, damaged, chains, overdue, lapsed, next_deadline, deadlines, alerts]
      properties:
        at: {$ref: "#/components/schemas/Time"}
        healthy: {type: boolean, description: There is no alert.}
        rehearsal: {type: boolean}
        documents: {type: integer}
        bytes: {type: integer}
        unsealed: {type: integer}
        damaged: {type: integer}
        chains: {type: integer}
        overdue: {type: integer, description: Chains that should have been renewed by now.}
        lapsed: {type: integer, description: Chains with a lapse on record.}
        next_deadline: {$ref: "#/components/schemas/TimeOrNull"}
        deadlines: {$ref: "#/components/schemas/Expiries"}
        last_audit: {$ref: "#/components/schemas/Time"}
        tsas: {type: array, items: {type: object}}
        trusted_lists: {type: array, items: {type: object}}
        replicas:
          type: array
          items:
            type: object
            required: [name, lag, lag_files, damaged]
            properties:
              name: {type: string}
              lag: {type: integer, description: Journal segments that it lacks.}
              lag_files: {type: integer}
              in_step: {$ref: "#/components/schemas/Time"}
              damaged: {type: integer}
              undisposed: {type: integer, description: Disposed documents of which it still has files.}
              keys: {type: boolean, description: It is given the private keys.}
              problem: {type: object, description: Why the last try failed.}
        scheduled_audit:
          type: object
          required: [running, progress, period_seconds, needs_seconds, fits]
          properties:
            start: {$ref: "#/components/schemas/Time"}
            running: {type: boolean}
            progress: {type: number}
            period_seconds: {type: integer}
            needs_seconds: {type: integer}
            fits: {type: boolean, description: The rate can meet the period.}
        workers:
          type: object
          required: [server, active, files, left]
          properties:
            server: {type: string}
            offered: {$ref: "#/components/schemas/Time"}
            active: {$ref: "#/components/schemas/Strings"}
            files: {type: integer, description: Files that workers have read.}
            left: {type: integer, description: Files that were offered to them in vain.}
        folders: {type: array, items: {type: object}}
        alerts: {$ref: "#/components/schemas/Reasons"}
    Document:
      type: object
      required: [id, name, path, sealed, versions, size, stored]
      properties:
        id: {type: string}
        name: {type: string}
        path: {type: string, description: "The original, relative to the archive."}
        sealed: {type: boolean}
        versions: {$ref: "#/components/schemas/Strings"}
        size: {type: integer}
        stored: {$ref: "#/components/schemas/Time"}
        kind: {type: string}
        verdict: {$ref: "#/components/schemas/Verdict"}
        supersedes: {type: string}
        superseded_by: {type: string}
        damage: {type: string}
    Details:
      $ref: "#/components/schemas/Document"
      required: [hashes, chain, next_deadline, history, notes]
      properties:
        hashes: {$ref: "#/components/schemas/Strings"}
        chain:
          type: array
          description: From the first link to the newest.
          items:
            type: object
            required: [path, time, hash, files]
            properties: {path: {type: string}, time: {$ref: "#/components/schemas/Time"}, hash: {type: string}, files: {type: integer}, until: {$ref: "#/components/schemas/Time"}}
        next_deadline: {$ref: "#/components/schemas/TimeOrNull"}
        deadline: {$ref: "#/components/schemas/Deadline"}
        lapse: {$ref: "#/components/schemas/Deadline"}
        check: {$ref: "#/components/schemas/Report"}
        history:
          type: array
          items: {type: object, required: [time, event], properties: {time: {$ref: "#/components/schemas/Time"}, event: {type: string}, detail: {type: string}}}
        notes: {$ref: "#/components/schemas/Reasons"}
    Report:
      type: object
      required: [file, kind, verdict, intact]
      properties:
        file: {type: string}
        kind: {type: string}
        verdict: {$ref: "#/components/schemas/Verdict"}
        intact: {type: boolean, description: "Every digest, signature value and time-stamp was computed and matches."}
        reasons: {$ref: "#/components/schemas/Reasons"}
        protected_until: {$ref: "#/components/schemas/Deadline"}
        signatures:
          type: array
          items:
            type: object
            required: [level, verdict, intact, signer]
            properties:
              level: {type: string}
              verdict: {$ref: "#/components/schemas/Verdict"}
              intact: {type: boolean}
              signer: {type: string}
              timestamps: {type: array, items: {type: object, required: [kind, verdict, intact]}}
    Renewal:
      type: object
      required: [dry_run, renewed, upgraded, sealed, timestamps, due, next_deadline, damaged, alerts, warnings]
      properties:
        dry_run: {type: boolean}
        renewed: {type: integer, description: Chains.}
        upgraded: {type: integer, description: Signed documents.}
        sealed: {type: integer, description: Files that waited for their first link.}
        timestamps: {type: integer}
        due: {$ref: "#/components/schemas/Expiries"}
        next_deadline: {$ref: "#/components/schemas/TimeOrNull"}
        damaged: {$ref: "#/components/schemas/Strings"}
        alerts: {$ref: "#/components/schemas/Reasons"}
        warnings: {$ref: "#/components/schemas/Reasons"}
    Audit:
      type: object
      required: [verdict, documents, chains, links, damaged]
      properties:
        verdict: {$ref: "#/components/schemas/Verdict", description: Of the chains and the journal; a damaged document does not change it.}
        reasons: {$ref: "#/components/schemas/Reasons"}
        documents: {type: integer}
        chains: {type: integer}
        links: {type: integer}
        damaged: {$ref: "#/components/schemas/Strings"}
    Job:
      type: object
      required: [id, kind, by, state, started, bytes, total]
      properties:
        id: {type: integer}
        kind: {enum: [renewal, audit]}
        by: {type: string, description: The token's name.}
        state: {enum: [running, done, failed, cancelled], description: A job that is done may have found faults; see its result.}
        started: {$ref: "#/components/schemas/Time"}
        finished: {$ref: "#/components/schemas/Time"}
        bytes: {type: integer, description: Read so far.}
        total: {type: integer, description: Zero if it is not known.}
        renewal: {$ref: "#/components/schemas/Renewal"}
        audit: {$ref: "#/components/schemas/Audit"}
        error: {type: string}
