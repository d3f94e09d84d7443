//go:build unix

package main

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// These tests check what a command leaves behind when it fails halfway, or is repeated.

// failInserts makes the server's database refuse every new row in a table, as a full disk would.
func (w *world) failInserts(table string) (repair func()) {
	w.t.Helper()
	db, err := sql.Open("sqlite", w.path("server", serverdb.File)+"?_pragma=busy_timeout(10000)")
	twtest.Check(w.t, err)
	w.t.Cleanup(func() { db.Close() })
	_, err = db.Exec("CREATE TRIGGER full BEFORE INSERT ON " + table + " BEGIN SELECT RAISE(ABORT, 'no room'); END")
	twtest.Check(w.t, err)
	return func() { twtest.Must(db.Exec("DROP TRIGGER full")) }
}

// expectFiles fails the test unless exactly the named files match pattern.
func (w *world) expectFiles(pattern string, names ...string) {
	w.t.Helper()
	var found []string
	for _, path := range twtest.Must(filepath.Glob(w.path(pattern))) {
		found = append(found, filepath.Base(path))
	}
	if strings.Join(found, " ") != strings.Join(names, " ") {
		w.t.Errorf("%s matches %v, want %v", pattern, found, names)
	}
}

// expectContent fails the test unless the file has that content.
func (w *world) expectContent(name, want string) {
	w.t.Helper()
	if twtest.Read(w.t, w.path(name)) != want {
		w.t.Errorf("%s has changed", name)
	}
}

func TestInterruptedCreateUsersLeavesNoFile(t *testing.T) {
	w := newWorld(t)
	var table strings.Builder
	table.WriteString("name,ports\n")
	for i := range 3000 {
		fmt.Fprintf(&table, "user%d,5432\n", i)
	}
	twtest.Write(t, w.path("team.csv"), table.String())

	p := w.start("server", "create", "users", "--from", "team.csv", "--out", "new/bundles")
	p.Stderr.Await(t, "Prepared 100 of")
	p.Signal(os.Interrupt)
	p.Expect(1, "no user was made")
	w.expectFiles("new/bundles/*")
	w.expectFiles("new")
}

func TestFailedCreateUsersKeepsEarlierFiles(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", 5432)
	w.tw("revoke", "user", "ann", "--yes")
	earlier := twtest.Read(t, w.path("ann.tw"))
	twtest.Write(t, w.path("cy.tw"), "not a bundle")
	twtest.Write(t, w.path("team.csv"), "name,ports\nann,5432\nbob,5432\ncy,5432\n")

	w.start("server", "create", "users", "--from", "team.csv").Expect(1, "line 4", "no user was made")
	w.expectFiles("*.tw", "ann.tw", "cy.tw")
	w.expectContent("ann.tw", earlier)
	w.expectContent("cy.tw", "not a bundle")
}

func TestFailedChangeTakesItsFilesBack(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay("--gateway", twtest.Local(twtest.FreePort())+"=office")
	w.server = w.join("server", "office")
	w.tw("create", "user", "ann", "--certificate")
	present := twtest.Read(t, w.path("ann.tw"))
	twtest.Write(t, w.path("team.csv"), "name,ports\ncy,5432\n")
	twtest.Write(t, w.path("plumber.tw.key"), "an earlier key")
	w.failInserts("users")

	for _, command := range []string{
		"create user bob --port 5432",
		"create users --from team.csv",
		"create lease vendor --port 22 --door ssh",
		"create lease plumber --port 22 --door ssh",
		"rotate user ann",
	} {
		w.start("server", strings.Fields(command)...).Expect(1, "no room")
	}
	w.expectFiles("*.tw*", "ann.tw", "plumber.tw.key")
	w.expectContent("ann.tw", present)
	w.expectContent("plumber.tw.key", "an earlier key")
}

func TestNobodyIsLetInWithoutAnEvent(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", 5432)
	old := twtest.Read(t, w.path("ann.tw"))
	repair := w.failInserts("events")

	w.start("server", "rotate", "user", "ann").Expect(1, "the old key is removed")
	w.expectContent("ann.tw", old)
	w.start("server", "create", "user", "bob", "--port", "5432").Expect(1, "who may log in is changed")
	if w.canLogIn(w.bundle("ann")) || w.canLogIn(w.bundle("bob")) {
		t.Error("someone can log in")
	}

	repair()
	w.tw("rotate", "user", "ann")
	if !w.canLogIn(w.bundle("ann")) || !w.canLogIn(w.bundle("bob")) {
		t.Error("a bundle does not work")
	}
	twtest.Contains(t, w.tw("list", "events", "--user", "bob"), "cut short")
}

func TestFailedExportLeavesNoFile(t *testing.T) {
	w := newWorld(t)
	w.createUser("ann", 5432)
	export := []string{"export", "ssh-config", "ann.tw", "--out", "keys"}
	w.start("ann", export...).Expect(0)
	key := twtest.Must(filepath.Glob(w.path("keys", "*.key")))[0]
	twtest.Check(t, os.RemoveAll(w.path("keys")))
	twtest.Check(t, os.MkdirAll(key, 0o700))

	w.start("ann", export...).Expect(1, "not a regular file")
	w.expectFiles("keys/*.known_hosts")
}

func TestLeaseRepeatedAfterItsDate(t *testing.T) {
	w := newWorld(t)
	end := time.Now().Add(4 * time.Second).UTC().Truncate(time.Second)
	create := []string{
		"create", "lease", "vendor", "--port", "22", "--json",
		"--id", strings.Repeat("ab", 32), "--for", end.Format(time.RFC3339),
	}
	first := decode[lease.Outcome](t, w.tw(create...))
	twtest.Await(t, "the date to pass", func() bool { return time.Now().After(end) })

	again := decode[lease.Outcome](t, w.tw(create...))
	if !again.Repeat || again.Lease.ID != first.Lease.ID || !again.Lease.Expires.Equal(end) {
		t.Errorf("got %+v, want the recorded lease", again)
	}
}
