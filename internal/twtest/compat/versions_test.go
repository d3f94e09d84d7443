package compat

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestEveryMixOfVersionsCarriesTraffic(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old, current string) {
		binaries := map[string]string{"old": old, "new": current}
		// Each carrier is dialled by a server and by a client, from the old version to the new and from the new to
		// the old. Both versions of the client connect in each row.
		for _, mix := range []struct{ relay, server, carrier string }{
			{"old", "old", "auto"},
			{"old", "new", "upgrade"},
			{"old", "new", "websocket"},
			{"old", "new", "xhttp"},
			{"new", "old", "upgrade"},
			{"new", "old", "websocket"},
			{"new", "old", "xhttp"},
			{"new", "new", "auto"},
		} {
			t.Run(fmt.Sprintf("%s relay, %s server, %s", mix.relay, mix.server, mix.carrier), func(t *testing.T) {
				t.Parallel()
				w := newWorld(t)
				relay := w.machine(binaries[mix.relay], "relay")
				relay.startRelay()
				server := w.machine(binaries[mix.server], "server")
				server.startServer("--join", relay.joinCode("office"), "--carrier", mix.carrier)
				for version, binary := range binaries {
					t.Logf("the %s client", version)
					server.run("create", "user", version, "--port", strconv.Itoa(w.echo))
					client, local := w.machine(binary, version).connect(version+".tw", "--carrier", mix.carrier)
					expectCut(t, client, local, server, "revoke", "user", version, "--yes")
				}
			})
		}
	})
}

// expectCut runs a command on the server that must close an open connection through local, and end its client.
func expectCut(t *testing.T, client *twtest.Process, local int, server machine, args ...string) {
	t.Helper()
	conn := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(conn))
	server.run(args...)
	conn.SetReadDeadline(time.Now().Add(twtest.Timeout))
	_, err := conn.Read(make([]byte, 1))
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection is still open after %v", args)
	}
	client.Expect(1)
}

func TestOpenConnectionsOutliveTheUpgradeOfARelay(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old, current string) {
		w := newWorld(t)
		relay := w.machine(old, "relay")
		oldRelay := relay.startRelay()
		server := w.machine(current, "server")
		server.startServer("--join", relay.joinCode("office"))
		server.run("create", "user", "ann", "--port", strconv.Itoa(w.echo))
		_, local := w.machine(old, "ann").connect("ann.tw")
		conn := twtest.Dial(t, local)
		twtest.Check(t, twtest.Ping(conn))

		oldRelay.Stop()
		relay.using(current).startRelay()
		twtest.Check(t, twtest.Ping(conn))
	})
}

func TestWhatAReleaseMadeStillWorks(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old, current string) {
		w := newWorld(t)
		port := strconv.Itoa(w.echo)
		relay := w.machine(old, "relay")
		server := w.machine(old, "server")
		laptop := w.machine(old, "laptop")

		oldRelay := relay.startRelay()
		oldServer := server.startServer("--join", relay.joinCode("office"), "--keep-leases")
		unusedCode := relay.joinCode("branch")
		server.run("create", "user", "ann", "--port", port, "--note", "from accounting", "--expires", "7d")
		server.withEnv(passphrase).run("create", "user", "locked", "--port", port, "--passphrase")
		server.run("create", "user", "suspended", "--port", port)
		server.run("suspend", "user", "suspended")
		server.run("create", "user", "revoked", "--port", port)
		server.run("revoke", "user", "revoked", "--yes")
		server.run("create", "lease", "vendor", "--port", port, "--for", "1h", "--reason", "pump firmware")
		invite := server.field("invite", "create", "user", "invited", "--port", port, "--invite")
		token := server.field("token", "create", "token", "deploy")
		oldClient, _ := laptop.connect("ann.tw")
		oldClient.Stop()
		oldServer.Stop()
		oldRelay.Stop()

		relay = relay.using(current)
		server = server.using(current)
		relay.startRelay()
		server.startServer()
		w.machine(current, "branch").startServer("--join", unusedCode)
		laptop.using(current).connect("ann")
		w.machine(current, "bundle").connect("ann.tw")
		w.machine(current, "locked").withEnv(passphrase).connect("locked.tw")
		w.machine(current, "invite").connect(invite)
		w.machine(current, "revoked").start("connect", "revoked.tw").Expect(1)
		w.machine(current, "suspended").start("connect", "suspended.tw").Expect(1)
		server.run("resume", "user", "suspended")
		w.machine(current, "suspended").connect("suspended.tw")

		twtest.Contains(t, server.run("list", "events"), "user_revoked", "token_created")
		twtest.Contains(t, server.run("list", "leases"), "pump firmware")
		client, local := w.machine(current, "lease").connect("vendor.tw")
		expectCut(t, client, local, server, "revoke", "lease", "vendor")

		request := server.dashboardRequest(http.MethodGet, "/api/v1/users/ann", "")
		request.Header.Set("Authorization", "Bearer "+token)
		twtest.Contains(t, send(t, http.DefaultClient, request).body, "from accounting", `"expires"`)
	})
}

const passphrase = "TW_PASSPHRASE=correct horse"

func TestAReleasesBackupsRestore(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old, current string) {
		w := newWorld(t)
		identity := twtest.Must(age.GenerateX25519Identity())
		twtest.Write(t, w.path("age.key"), identity.String())
		relay := w.machine(old, "relay")
		oldRelay := relay.startRelay()
		server := w.machine(old, "server").withEnv(passphrase)
		oldServer := server.startServer("--join", relay.joinCode("office"))
		server.run("create", "user", "ann", "--port", strconv.Itoa(w.echo))
		server.run("backup", "plain.backup")
		server.run("backup", "recipient.backup", "--recipient", identity.Recipient().String())
		server.run("backup", "passphrase.backup", "--passphrase")
		relay.run("backup", "relay.backup")
		oldServer.Stop()
		oldRelay.Stop()

		restoredRelay := w.machine(current, "restored-relay")
		restoredRelay.port = relay.port
		restoredRelay.run("restore", "relay.backup")
		restoredRelay.startRelay()
		for _, restore := range [][]string{
			{"restore", "plain.backup"},
			{"restore", "recipient.backup", "--identity", "age.key"},
			{"restore", "passphrase.backup"},
		} {
			restored := w.machine(current, "from-"+restore[1]).withEnv(passphrase)
			restored.run(restore...)
			newServer := restored.startServer()
			restored.run("resume", "user", "ann") // a restored relay vouches for nobody
			client, _ := w.machine(current, "ann").connect("ann.tw")
			client.Stop()
			newServer.Stop()
		}
	})
}

// Between an upgrade and the restart, commands of one version talk to running processes of the other.
func TestCommandsReachProcessesOfAnotherVersion(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old, current string) {
		t.Run("new commands", func(t *testing.T) { testCommandSocket(t, old, current, current) })
		t.Run("old commands", func(t *testing.T) { testCommandSocket(t, current, old, current) })
	})
}

// testCommandSocket uses each method of the command socket. Old commands cannot open a newer database, and say so.
func testCommandSocket(t *testing.T, running, commands, current string) {
	t.Parallel()
	w := newWorld(t)
	relay := w.machine(commands, "relay")
	relay.using(running).startRelay()
	server := w.machine(commands, "server")
	server.using(running).startServer("--join", relay.joinCode("office"))
	twtest.Contains(t, server.run("status"), "linked")
	if commands != current {
		twtest.Start(t, server.command("list", "users")).Expect(1, "upgrade tw")
		server = server.using(current)
	} else {
		twtest.Start(t, server.command("list", "users")).Expect(0, "restart the server")
	}
	server.run("create", "user", "ann", "--port", strconv.Itoa(w.echo))
	laptop := w.machine(commands, "ann")
	client, local := laptop.using(running).connect("ann.tw")

	twtest.Contains(t, laptop.run("status"), "ann")
	twtest.Contains(t, relay.run("list", "servers"), "online")
	twtest.Contains(t, server.run("status", "--json"), twtest.Local(relay.port))
	twtest.Contains(t, server.run("list", "sessions"), "ann")
	twtest.Contains(t, server.field("url", "dashboard"), twtest.Local(server.port))
	server.run("notify", "back at noon")
	client.Stdout.Await(t, "back at noon")

	second := w.machine(commands, "second")
	second.using(running).startRelay()
	server.run("join", "relay", second.joinCode("office"))
	twtest.Contains(t, second.run("list", "servers"), "online")
	twtest.Contains(t, server.run("leave", "relay", twtest.Local(second.port), "--json"), `"confirmed":true`)

	expectCut(t, client, local, server, "revoke", "user", "ann", "--yes")
	relay.run("revoke", "server", "office", "--yes")
	twtest.Await(t, "the server to lose its relay", func() bool { return server.command("status").Run() != nil })
}
