package main

import (
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAnInviteIsALinkOnlyIfTheConsoleCanOpenSomething(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay("--console")
	w.server = w.join("server", "office")
	for command, wantsLink := range map[string]bool{
		"create user ann --port 5432":                  false,
		"create user bob --port 2222 --account deploy": true,
		"create user cy --port 22":                     true,
		"create lease a --port 22":                     false,
		"create lease b --port 22 --account deploy":    true,
	} {
		if link := w.invite(strings.Fields(command)...).Link; (link != "") != wantsLink {
			t.Errorf("tw %s gives the link %q", command, link)
		}
	}
	for _, command := range [][]string{{"rotate", "user"}, {"create", "device"}} {
		suffix := map[string]string{"device": "/phone"}[command[1]]
		if w.invite(append(command, "ann"+suffix)...).Link != "" || w.invite(append(command, "bob"+suffix)...).Link == "" {
			t.Errorf("tw %s does not go by what the user has", command)
		}
	}
}

func TestAnInviteNamesTheConsoleThatWorks(t *testing.T) {
	authority := twtest.NewAuthority(t, "public")
	cert, key := twtest.SaveCertificate(t, authority.Issue(time.Now()))
	for name, c := range map[string]struct {
		flags      []string
		has, lacks string
	}{
		"no console":  {has: "tw console", lacks: "/console/#"},
		"self-signed": {flags: []string{"--console"}, has: "tw console", lacks: "/console/#"},
		"certificate": {flags: []string{"--console", "--tls-cert", cert, "--tls-key", key}, has: "/console/#", lacks: "tw console"},
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyWorld(t)
			w.startRelay(c.flags...)
			w.server = w.join("server", "office")
			shell := w.tw("create", "user", "ann", "--port", "22", "--account", "deploy", "--invite")
			twtest.Contains(t, shell, c.has)
			twtest.Lacks(t, shell, c.lacks)
			twtest.Lacks(t, w.tw("create", "user", "bob", "--port", "5432", "--invite"), "console")
		})
	}
}

func TestTheConsoleAsksBeforeWastingAnInviteAndNamesTrueCauses(t *testing.T) {
	w, sshd := consoleWorld(t)
	console := "https://" + twtest.Local(w.relayPort) + "/console/#"
	database := w.invite("create", "user", "ann", "--port", "5432")
	page := openConsole(t, console+database.Invite)
	page.Await("gives no shell or desktop")
	page.Press("#cancel")
	page.Await("The invite is unused")
	twtest.Lacks(t, w.tw("list", "events"), "enrolled")

	typo := w.invite("create", "user", "bob", "--port", itoa(sshd.Port), "--account", "tw-no-such-account")
	w.server.Stop()
	page.Go(typo.Link)
	page.Await("server is offline")
	twtest.Lacks(t, page.Text(), "drop your bundle")
	w.server = w.serve("server")
	page.Press("#enrol-again")
	page.Await("has no account tw-no-such-account")
	twtest.Lacks(t, page.Text(), "ssh-ca")

	page.Go(console + database.Invite)
	page.Await("Replace that?")
	page.Press("#agree")
	page.Await("gives no shell or desktop")
	page.Press("#agree")
	page.Await("as ann")

	page.Go(w.invite("create", "lease", "vendor", "--port", itoa(sshd.Port), "--account", sshd.Account).Link)
	page.Await("Replace that?")
	page.Press("#agree")
	awaitShell(page)
}
