//go:build unix

package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// Each command's example runs as it is printed, but for hosts, ports and codes.
func TestExamples(t *testing.T) {
	w := newSignOnWorld(t)
	examples := make(map[string]string)
	var collect func(*cobra.Command)
	collect = func(cmd *cobra.Command) {
		if !strings.HasSuffix(cmd.UsageString(), "Examples:\n"+cmd.Example+"\n") || cmd.Example == "" {
			t.Errorf("the help of %s does not end in an example", cmd.CommandPath())
		}
		if !cmd.HasSubCommands() {
			examples[strings.TrimPrefix(cmd.CommandPath(), "tw ")] = strings.TrimSpace(cmd.Example)
		}
		for _, inner := range cmd.Commands() {
			collect(inner)
		}
	}
	collect(new(app).root())

	env, machine := append(w.fakeRoot("root"), w.env...), w.freshMachine()
	second, third := twtest.Local(twtest.FreePort()), twtest.Local(twtest.FreePort())
	twtest.Write(t, w.path("root/tools/ssh"), "#!/bin/sh\nexec "+twtest.Need(t, "ssh")+
		" -F /dev/null -o BatchMode=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o IdentityAgent=none -i "+w.sshd.Key+` "$@"`+"\n")
	twtest.Check(t, os.Chmod(w.path("root/tools/ssh"), 0o700))
	start := func(dir, name string, replacements ...string) *twtest.Process {
		t.Helper()
		line := strings.NewReplacer(replacements...).Replace(examples[name])
		if delete(examples, name); line == "" {
			t.Fatalf("no example of %s is left", name)
		}
		if !strings.ContainsAny(line, "|&") {
			line = "exec " + line // for the signal that ends it
		}
		return w.shell(append(slices.Clip(env), "TW_DIR="+w.path(dir), "TW_LISTEN="+second), line)
	}
	run := func(dir string, names ...string) {
		t.Helper()
		for _, name := range names {
			start(dir, name, "deploy", w.sshd.Account, "analyst 22", "analyst "+itoa(w.sshd.Port), "/etc/ssh/", "", "old.example.com", second).Expect(0)
		}
	}

	w.awaitReady(start("relay2", "relay", "relay.example.com", second), "relay2", ipc.Relay)
	twtest.Write(t, w.path("CODE"), start("relay2", "create server").Expect(0))
	run("server", "join relay", "list relays", "leave relay")
	twtest.Write(t, w.path("CODE"), w.start("relay2", "create", "server", "office").Expect(0))
	w.awaitReady(start("server2", "serve"), "server2", ipc.Server)
	run("relay2", "list servers")
	start("relay2", "revoke server", "office", "office --yes").Expect(0)
	start("server3", "create relay", "root@relay.example.com", fmt.Sprintf("127.0.0.1 --address %s -o Port=%d -o IdentityFile=%s", third, machine.Port, machine.Key)).Expect(0)
	start("unused", "service install", "--address relay.example.com", "--listen "+twtest.Local(twtest.FreePort())).Expect(0)
	run("unused", "service stop", "service start", "service uninstall")

	local := itoa(twtest.FreePort())
	run("server", "create user", "edit user", "rotate user", "suspend user", "resume user", "show user")
	w.awaitReady(start("user", "connect", "15432", local), "user", ipc.Client).Stop()
	w.tw("edit", "user", "analyst", "--port", itoa(twtest.FreePort())+":"+itoa(w.sshd.Port), "--account", w.sshd.Account)
	start("user", "ssh", "deploy@analyst", w.sshd.Account+"@analyst -p "+itoa(w.sshd.Port)).Expect(0)
	run("user", "stdio", "doctor", "export xray-config", "export ssh-config", "list bundles", "forget bundle", "version", "export man-pages")
	start("user", "console", "--no-browser", "--no-browser --port 0").Stdout.Await(t, "/console/")
	start("user", "login", "https://relay.example.com/console/#twlogin1_... && tw connect", w.link).Stderr.Await(t, w.Issuer)

	for _, name := range []string{"ca", "id", "lost"} {
		w.keygen(name)
	}
	w.certify("-n", "ann")
	twtest.Write(t, w.path("ann-cert.pub"), twtest.Read(t, w.path("id-cert.pub")))
	twtest.Write(t, w.path("team.csv"), "name,ports\nzoe,5432\n")
	run("server", "create users", "create authority", "list authorities", "revoke certificate", "revoke key", "revoke authority",
		"create lease", "extend lease", "list leases", "create token", "list tokens", "revoke token",
		"list users", "list sessions", "list events", "notify", "dashboard", "status", "export ssh-ca", "export login-link", "backup", "restore")
	for line, want := range map[string]string{"revoke user": "analyst\n:4", "extend lease": "vendor\n:4", "create user": ":0"} {
		if got := w.shell(env, "TW_DIR=server tw __complete "+line+" ''").Expect(0); strings.TrimSpace(got) != want {
			t.Errorf("%s completes to %q", line, got)
		}
	}
	twtest.Contains(t, w.shell(env, "tw __complete revoke server --dir relay ''").Expect(0), "office")
	run("server", "revoke lease", "revoke user")
	if len(examples) > 0 {
		t.Errorf("not run: %v", examples)
	}
}
