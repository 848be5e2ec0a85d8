package main

import (
	"strings"
	"testing"
)

func TestTokenCommands(t *testing.T) {
	o := newOffice(t)
	o.run(exitOK, "init")
	secret, _ := o.exec(exitOK, o.command("archived", "token", "create", "registry", "--role", "admin", "--expires", "30d"))
	list := o.run(exitOK, "token", "list") + o.run(exitOK, "token", "list", "--json")
	if secret = strings.TrimSpace(secret); !strings.HasPrefix(secret, "archived_") || strings.Contains(list, secret) {
		t.Errorf("the secret is %q, and the list:\n%s", secret, list)
	}
	o.says(list, "registry", "admin", "active, holds until")
	for _, wrong := range []string{"create registry", "create a/b", "create x --role root", "create x --expires soon", "revoke nobody"} {
		o.run(exitUsage, strings.Fields("token "+wrong)...)
	}
	o.says(o.run(exitOK, "token", "revoke", "registry"), "revoked")
	o.says(o.run(exitOK, "log"), "created", "revoked")
}

func TestStatusCheckFailsOnAnAlert(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	o.run(exitOK, "status", "--check")
	o.flip("archive/" + o.list()[0].Path)
	o.run(exitFailed, "verify")
	o.says(o.run(exitFailed, "status", "--check", "--json"), `"healthy":false`)
	o.run(exitOK, "status")
}
