package compat

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/provider"
)

// A scenario uses every command that prints JSON and every route, so that optional keys are filled too, and adds
// what it sees to a surface. It also depends on TW_DIR, TW_JOIN, TW_PASSPHRASE and TW_ROOT.
type scenario struct {
	*world
	seen     surface
	binary   string
	target   string // the echo service's port
	relay    machine
	server   machine
	provider *provider.Provider
	token    string
}

func runScenario(w *world, binary string, seen surface) {
	s := &scenario{
		world:    w,
		seen:     seen,
		binary:   binary,
		target:   strconv.Itoa(w.echo),
		relay:    w.machine(binary, "relay"),
		server:   w.machine(binary, "server"),
		provider: provider.Start(w.t, "http://127.0.0.1/callback", "http://127.0.0.1/signon"),
	}
	relay := s.startRoles()
	s.manageUsers()
	s.manageKeys()
	s.manageLeases()
	s.signOn()
	s.manageRelays()
	s.useBundle()

	client := s.openSession()
	s.inspect(client)
	s.callSockets()
	s.callUserAPI()
	s.callLeaseAPI()
	s.callSettingsAPI()
	s.callSessionAPI(client)
	s.callAuditAPI()
	s.visitPages()
	s.visitRelay()
	s.visitConsole()

	s.backUp()
	s.installService()
	s.provisionRelay()
	s.loseRelay(relay)
}

// tw runs a command with --json that must succeed, adds the keys of its result, and returns the result.
func (s *scenario) tw(m machine, command string, args ...string) string {
	s.t.Helper()
	return s.twExpecting(0, m, command, args...)
}

func (s *scenario) twExpecting(status int, m machine, command string, args ...string) string {
	s.t.Helper()
	result := m.start(slices.Concat(strings.Fields(command), args, []string{"--json"})...).Expect(status)
	s.seen.addJSON(s.t, "tw "+command, result)
	return result
}

// startRoles starts a relay and a server with every door open, and returns the relay's process.
func (s *scenario) startRoles() *twtest.Process {
	twtest.Check(s.t, os.Mkdir(s.path("site"), 0o700))
	twtest.Write(s.t, s.path("site/index.html"), "Welcome")
	gateway := twtest.Local(twtest.FreePort()) + "=office"
	relay := s.relay.startRelay("--console", "--site", "site", "--gateway", gateway, "--http-door", "office")
	code := field(s.t, s.tw(s.relay, "create server", "office"), "code")

	twtest.Check(s.t, os.Mkdir(s.path("server"), 0o700))
	twtest.Write(s.t, s.path("server/tw.toml"), fmt.Sprintf(`
mesh_address = "127.0.0.1"
sso_issuer = %q
sso_client_id = %q
sso_operator_role = "admin"

[sso_rules]
ops = [%d]
`, s.provider.Issuer, provider.ClientID, s.echo))
	s.server.withEnv("TW_JOIN=" + code).startServer()
	s.token = field(s.t, s.tw(s.server, "create token", "deploy"), "token")
	return relay
}

func (s *scenario) manageUsers() {
	rights := []string{"--port", s.target, "--expires", "7d", "--note", "a note", "--account", "deploy"}
	s.tw(s.server, "create user", append([]string{"ann"}, rights...)...)
	s.tw(s.server, "create user", append([]string{"bob", "--invite"}, rights...)...)
	s.tw(s.server, "rotate user", "bob", "--invite")
	s.tw(s.server.withEnv(passphrase), "rotate user", "bob", "--passphrase")
	client, _ := s.machine(s.binary, "bob").withEnv(passphrase).connect("bob.tw")
	client.Stop()
	s.tw(s.server, "edit user", "bob", "--add-port", "5432")
	s.tw(s.server, "suspend user", "bob")
	s.tw(s.server, "resume user", "bob")
	s.tw(s.server, "revoke user", "bob", "--yes")

	twtest.Write(s.t, s.path("team.csv"), "name,ports,expires,note\ncarl,5432,7d,a note\n")
	twtest.Write(s.t, s.path("guests.csv"), "name,ports\ndora,22\n")
	s.tw(s.server, "create users", "--from", "team.csv", "--dry-run")
	s.tw(s.server, "create users", "--from", "team.csv")
	s.tw(s.server, "create users", "--from", "guests.csv", "--invite")
}

// newKey makes a key, and saves its public half in file.
func (s *scenario) newKey(file string) ssh.Signer {
	_, private, err := ed25519.GenerateKey(nil)
	twtest.Check(s.t, err)
	key := twtest.Must(ssh.NewSignerFromKey(private))
	twtest.Write(s.t, s.path(file), keyLine(key.PublicKey())+" a comment\n")
	return key
}

func keyLine(key ssh.PublicKey) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key)))
}

func (s *scenario) manageKeys() {
	authority := s.newKey("ca.pub")
	s.tw(s.server, "create authority", "ca.pub", "--port", s.target, "--principal", "erik", "--expires", "7d")
	s.tw(s.server, "list authorities")
	s.tw(s.server, "create user", "erik", "--certificate")
	certificate := &ssh.Certificate{
		Key:             s.newKey("erik.pub").PublicKey(),
		CertType:        ssh.UserCert,
		ValidPrincipals: []string{"erik"},
		ValidBefore:     ssh.CertTimeInfinity,
	}
	twtest.Check(s.t, certificate.SignCert(rand.Reader, authority))
	twtest.Write(s.t, s.path("erik-cert.pub"), keyLine(certificate))
	s.tw(s.server, "revoke certificate", "erik-cert.pub")
	s.tw(s.server, "revoke key", "erik.pub")
	s.tw(s.server, "revoke authority", "ca.pub")
	s.tw(s.server, "export ssh-ca")

	s.tw(s.server, "create token", "spare", "--read-only")
	s.tw(s.server, "list tokens")
	s.tw(s.server, "revoke token", "spare")

	// Only a line that was written by hand has a wildcard, and only a damaged one brings a warning.
	keys := s.path("server/authorized_keys")
	wildcard := `permitopen="127.0.0.1:*" ` + keyLine(s.newKey("fay.pub").PublicKey()) + " fay@tw\n"
	twtest.Write(s.t, keys, twtest.Read(s.t, keys)+wildcard+"a damaged line\n")
}

func (s *scenario) manageLeases() {
	doors := []string{"--door", "ssh", "--door", "http", "--door", "mesh", "--peer", "127.0.0.1"}
	s.tw(s.server, "create lease", append([]string{"vendor", "--port", s.target, "--reason", "a reason"}, doors...)...)
	s.tw(s.server, "create lease", "guest", "--port", s.target, "--account", "deploy", "--invite")
	s.tw(s.server, "extend lease", "vendor")
	s.tw(s.server, "revoke lease", "guest")
	s.tw(s.server, "list leases")
}

func (s *scenario) signOn() {
	link := field(s.t, s.tw(s.server, "export login-link"), "link")
	s.provider.As(provider.Claims{"sub": "1", "email": "gus@example.com", "groups": []string{"ops"}})
	cmd := s.machine(s.binary, "gus").command("login", link, "--no-browser", "--json")
	twtest.Must(cmd.StdinPipe()) // tw login waits for a pasted address too
	login := twtest.Start(s.t, cmd)
	address := regexp.MustCompile(`(http\S+)\n`)
	twtest.Await(s.t, "the provider's address", func() bool { return address.MatchString(login.Stderr.String()) })
	page := address.FindStringSubmatch(login.Stderr.String())[1]
	send(s.t, http.DefaultClient, twtest.Must(http.NewRequest(http.MethodGet, page, nil)))
	s.seen.addJSON(s.t, "tw login", login.Expect(0))
}

func (s *scenario) manageRelays() {
	second := s.machine(s.binary, "second")
	process := second.startRelay()
	s.tw(s.server, "join relay", second.joinCode("office"))
	s.tw(s.server, "list relays")
	s.tw(second, "list servers")
	s.tw(s.server, "leave relay", twtest.Local(second.port))
	second.joinCode("branch")
	s.tw(second, "revoke server", "branch", "--yes")
	process.Stop()
}

func (s *scenario) useBundle() {
	laptop := s.machine(s.binary, "laptop")
	client, _ := laptop.connect("ann.tw")
	s.tw(laptop, "list bundles")
	s.tw(laptop, "status")
	s.callSocket("laptop", "client", "status", "{}")
	s.tw(laptop, "doctor", "ann.tw")
	s.twExpecting(1, laptop.withEnv(passphrase), "doctor", "bob.tw")
	s.tw(laptop, "export ssh-config", "ann.tw")
	s.tw(laptop, "export xray-config", "ann.tw")
	client.Stop()
	s.tw(laptop, "forget bundle", "ann")
	s.tw(laptop, "version")
}

// openSession connects ann, and leaves a forward open.
func (s *scenario) openSession() *twtest.Process {
	client, local := s.machine(s.binary, "ann").connect("ann.tw", "--json")
	twtest.Check(s.t, twtest.Ping(twtest.Dial(s.t, local)))
	return client
}

// inspect runs the commands that report on a busy server, once the audit trail has caught up.
func (s *scenario) inspect(client *twtest.Process) {
	s.awaitAPI("/api/v1/past-sessions", `"ann"`)
	s.awaitAPI("/api/v1/users/ann", `"last_seen"`)
	s.tw(s.server, "notify", "back at noon")
	client.Stdout.Await(s.t, "back at noon")
	s.seen.addJSON(s.t, "tw connect", client.Stdout.String())
	s.tw(s.relay, "status")
	s.tw(s.server, "status")
	s.tw(s.server, "list sessions")
	s.tw(s.server, "list users")
	s.tw(s.server, "show user", "ann")
	s.tw(s.server, "show user", "fay")
	s.tw(s.server, "list events", "--limit", "0")
	s.seen.addJSON(s.t, "tw list events --format jsonl", s.server.run("list", "events", "--format", "jsonl"))
}

func (s *scenario) backUp() {
	for _, m := range []machine{s.server, s.relay} {
		s.tw(m, "backup", m.dir+".backup")
		s.tw(s.machine(s.binary, "restored-"+m.dir), "restore", m.dir+".backup")
	}
}

// withStandIns returns m with nothing on its PATH but these shell scripts, so that it cannot reach the real programs.
func withStandIns(t *testing.T, m machine, scripts map[string]string) machine {
	folder := t.TempDir()
	for program, script := range scripts {
		twtest.Check(t, os.WriteFile(folder+"/"+program, []byte("#!/bin/sh\n"+script+"\n"), 0o700))
	}
	return m.withEnv("PATH=" + folder)
}

func (s *scenario) installService() {
	doNothing := map[string]string{"sh": "", "id": "", "useradd": "", "systemctl": ""}
	host := withStandIns(s.t, s.machine(s.binary, "host"), doNothing)
	s.tw(host, "service install", "relay", "--listen", twtest.Local(host.port))
	s.tw(host, "service stop", "relay")
	s.tw(host, "service start", "relay")
	s.tw(host, "service uninstall", "relay")
}

func (s *scenario) provisionRelay() {
	answer := fmt.Sprintf(`echo '{"code": "%s"}'`, s.relay.joinCode("provisioned"))
	host := withStandIns(s.t, s.machine(s.binary, "provisioned"), map[string]string{"ssh": answer})
	s.tw(host, "create relay", "root@127.0.0.1")
}

// loseRelay fills the keys that tell of problems and of pending changes.
func (s *scenario) loseRelay(relay *twtest.Process) {
	relay.Stop()
	s.awaitAPI("/api/v1/status", `"linked":false`)
	s.twExpecting(1, s.server, "status")
	s.callSocket("server", "server", "status", "{}")
	s.api("GET /api/v1/status", "", "")
	s.tw(s.server, "suspend user", "ann")
	s.tw(s.server, "revoke lease", "vendor")
}
