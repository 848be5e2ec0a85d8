# Example Prometheus rules for archived; see monitoring.md. They assume the job name "archived".
groups:
  - name: archived
    rules:
      - alert: ArchiveDown
        expr: up{job="archived"} == 0 or absent(up{job="archived"})
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "The service does not answer, so nothing may be sealed or renewed."}
      - alert: ArchiveDeadlineNear
        # Renewal starts 180 days ahead by default. Keep this below renew.lead.
        expr: archived_next_deadline_seconds < 30 * 86400
        for: 2h
        labels: {severity: critical}
        annotations: {summary: "Evidence ends in {{ $value | humanizeDuration }}. Run archived renew."}
      - alert: ArchiveRenewalOverdue
        expr: archived_chains_overdue > 0
        for: 2h
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} chains are due and have not been renewed."}
      - alert: ArchiveDamaged
        expr: archived_damaged_files > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} stored files are changed or missing. archived verify names them."}
      - alert: ArchiveNotSealing
        expr: archived_oldest_unsealed_age_seconds > 2 * 3600
        labels: {severity: warning}
        annotations: {summary: "A file has waited {{ $value | humanizeDuration }} for its seal."}
      - alert: ArchiveAuditOld
        expr: archived_last_audit_age_seconds > 35 * 86400 or (archived_documents > 0 unless archived_last_audit_age_seconds)
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "No audit in 35 days. Run archived verify."}
      - alert: ArchiveTrustedListOld
        expr: archived_trusted_list_age_seconds > 3 * 86400 or archived_trusted_list_loaded == 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.list }} is missing or was not refreshed in three days."}
      - alert: ArchiveTSAFailing
        expr: archived_tsa_up == 0 and increase(archived_tsa_failures_total[1h]) >= 3
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.tsa }} keeps failing."}
      - alert: ArchiveNeedsAttention
        # Whatever else archived status reports.
        expr: archived_alerts{code!~"damaged|renewal-overdue"} > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "archived status reports {{ $labels.code }}."}
