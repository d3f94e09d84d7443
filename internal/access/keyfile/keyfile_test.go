package keyfile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func parse(lines ...string) *authkeys.File { return authkeys.Parse([]byte(strings.Join(lines, ""))) }

func line(options, comment string) string {
	return accesstest.Line(options, accesstest.NewKey(), comment)
}

func TestReplace(t *testing.T) {
	ann := line("", "ann@tw")
	bob := line("", "bob@tw")
	cy := line("", "cy@tw")
	for name, test := range map[string]struct {
		lines []string
		want  string
	}{
		"remove":  {want: "# keys\n" + bob},
		"replace": {lines: []string{strings.TrimSpace(cy)}, want: "# keys\n" + cy + bob},
		"add":     {lines: []string{strings.TrimSpace(ann), strings.TrimSpace(cy)}, want: "# keys\n" + ann + bob + cy},
	} {
		f := keyfile.New(filepath.Join(t.TempDir(), keyfile.DefaultName))
		accesstest.Equal(t, "entries of a missing file", len(twtest.Must(f.Read()).Entries()), 0)
		twtest.Write(t, f.Path(), "# keys\n"+ann+bob)
		current := twtest.Must(f.Read())
		twtest.Check(t, f.Replace(current, current.Entries()[:1], test.lines))
		accesstest.Equal(t, name, twtest.Read(t, f.Path()), test.want)
	}
}

func TestNoKeyIsAddedUnderDotSSH(t *testing.T) {
	dir := t.TempDir()
	twtest.Check(t, os.Mkdir(filepath.Join(dir, ".ssh"), 0o700))
	paths := []string{filepath.Join(dir, ".ssh", "keys")}
	if os.Symlink(".ssh", filepath.Join(dir, "link")) == nil { // Windows may not allow it.
		paths = append(paths, filepath.Join(dir, "link", "keys"))
	}
	for _, path := range paths {
		f := keyfile.New(path)
		twtest.Write(t, path, line("", "ann@tw"))
		current := twtest.Must(f.Read())
		accesstest.Fails(t, f.Replace(current, nil, []string{line("", "bob@tw")}), "sshd would give that key a shell")
		twtest.Check(t, f.Replace(current, current.Entries(), nil))
		accesstest.Equal(t, "the file after a removal", twtest.Read(t, path), "")
	}
}

func TestOwner(t *testing.T) {
	for comment, want := range map[string]string{
		keyfile.Comment("ann"): "ann",
		"ann@tw\tlaptop":       "ann",
		"laptop ann@tw":        "",
		"ann@twin":             "",
		"":                     "",
	} {
		accesstest.Equal(t, comment, keyfile.Owner(parse(line("", comment)).Entries()[0]), want)
	}
}

func TestRosterNameHidesTheUUID(t *testing.T) {
	id := cred.UUID{1}
	accesstest.Equal(t, "with an owner", keyfile.RosterName(id, " ann@tw "), "ann")
	twtest.Contains(t, keyfile.RosterName(id, ""), "uuid-")
	twtest.Lacks(t, keyfile.RosterName(id, ""), id.String()[:8])
}

func TestEntriesOf(t *testing.T) {
	laptop := accesstest.NewKey()
	recorded := accesstest.NewKey()
	file := parse(
		accesstest.Line("", laptop, "a copy"),
		line("", "bob@tw"),
		accesstest.Line("", laptop, "Ann@tw"),
		line("cert-authority", "ann@tw"),
		accesstest.Line("", recorded, ""),
		"no key at all\n",
	)
	numbers := func(name string, key ssh.PublicKey) string {
		var list []int
		for _, entry := range keyfile.EntriesOf(file, name, key) {
			list = append(list, entry.Line)
		}
		return fmt.Sprint(list)
	}
	accesstest.Equal(t, "by name", numbers("ann", nil), "[1 3]")
	accesstest.Equal(t, "by name and key", numbers("ann", recorded), "[1 3 5]")
	accesstest.Equal(t, "by hash", numbers(keyfile.NameOf(file.Entries()[4]), nil), "[5]")
	accesstest.Equal(t, "with no name", numbers("", nil), "[]")
	accesstest.Equal(t, "text", keyfile.Texts(file.Entries())[5], "no key at all")
}

func TestTargets(t *testing.T) {
	granted := authkeys.NewEntry(accesstest.NewKey(), "").WithPermits(keyfile.Permits(accesstest.Ports("22, db.example:5432")))
	accesstest.Equal(t, "granted", keyfile.Allows(granted, target.Target{Host: "db.example", Port: 5432}), true)
	accesstest.Equal(t, "granted elsewhere", keyfile.Allows(granted, target.Target{Host: "db.example", Port: 22}), false)

	wide := parse(line(`permitopen="*:5432",permitopen="127.0.0.1:5432",permitopen="db.example:*"`, "")).Entries()[0]
	accesstest.Equal(t, "mappings", target.Join(keyfile.Mappings(wide, "15432:5432, 6379")), "15432:5432")
	accesstest.Equal(t, "wildcards", strings.Join(keyfile.Wildcards(wide), " "), "*:5432 db.example:*")
}

func TestProblems(t *testing.T) {
	file := parse(
		line(accesstest.Postgres, ""),
		line("no-such-option", ""),
		line("", ""),
		line(accesstest.Postgres+`,expiry-time="20300101Z"`, ""),
	)
	problems := keyfile.Problems(file, time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC))
	if len(problems) != 3 {
		t.Fatalf("got %+v, want three problems", problems)
	}
	for i, want := range []string{"no-such-option", "opens no port", "expired"} {
		accesstest.Equal(t, "line", problems[i].Line, i+2)
		twtest.Contains(t, problems[i].Problem, want)
	}
	accesstest.Equal(t, "problems at no time", len(keyfile.Problems(file, time.Time{})), 2)
}
