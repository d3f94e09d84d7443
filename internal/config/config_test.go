package config

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestSavingKeepsTheRest(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, File)
	twtest.Write(t, path, "# mine\r\n  log_level='info' # why\r\n\r\n# ports\r\n[services]\r\nold = 1\r\nlog_format = 2")
	twtest.Check(t, Save(t.Context(), dir, map[string]string{"log_level": "Debug", "log_format": "json", "log_destinations": "false"}))
	twtest.Check(t, SaveService(t.Context(), dir, "plc", &target.Service{Target: target.Target{Host: "::1", Port: 502}}))
	twtest.Check(t, SaveService(t.Context(), dir, "old", nil))
	want := "# mine\r\n  log_level=\"debug\" # why\r\nlog_destinations = false\r\nlog_format = \"json\"\r\n\r\n# ports\r\n[services]\r\nlog_format = 2\r\nplc = \"[::1]:502\"\r\n"
	if got := twtest.Read(t, path); got != want {
		t.Errorf("got\n%q\nwant\n%q", got, want)
	}

	const inline = "services = { db = 5432 }\n"
	twtest.Write(t, path, inline)
	twtest.Contains(t, fmt.Sprint(SaveService(t.Context(), dir, "db", nil)), "does not rewrite")
	twtest.Contains(t, fmt.Sprint(SaveService(t.Context(), dir, "a\nb", nil)), "not a valid service name")
	if twtest.Read(t, path) != inline {
		t.Error("a refused change changed the file")
	}
}

func TestLiveKeepsTheLastGood(t *testing.T) {
	dir := t.TempDir()
	live := NewLive(dir, []Override{{Key: "log_level", Value: "warn", Origin: FromFlag}})
	twtest.Write(t, filepath.Join(dir, File), "log_destinations = false\nlog_level = 'debug'")
	twtest.Must(live.Get())
	twtest.Write(t, filepath.Join(dir, File), "log_destinations = fals")
	if s, err := live.Get(); err == nil || s.LogDestinations || s.LogLevel != "warn" {
		t.Errorf("got %+v, %v", s, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("log_level = 'debug'\ndashboard_hosts = ['a']\n[services]\ndb = 5432\nplc = 'plc:502'"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if s, err := parse("", text); err == nil {
			for _, setting := range All {
				twtest.Check(t, s.check(setting))
			}
		}
	})
}

func TestLiveReadsOncePerChange(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, File)
	live := NewLive(dir, nil)
	live.now = func() time.Time { return time.Now().Add(time.Hour) } // No version of the file is young.
	reads := 0
	live.read = func(dir string) ([]byte, error) {
		reads++
		return read(dir)
	}
	// Each version has the same size and modification time, as after cp -p.
	longAgo := time.Now().Add(-time.Hour)
	becomes := func(n int) func() bool {
		return func() bool {
			twtest.Check(t, os.WriteFile(path, fmt.Append(nil, "max_leases = ", n), 0o600))
			twtest.Check(t, os.Chtimes(path, longAgo, longAgo))
			return twtest.Must(live.Get()).MaxLeases == n
		}
	}
	twtest.Await(t, "the first version", becomes(1))
	twtest.Await(t, "the second version", becomes(2))

	before := reads
	twtest.Must(live.Get())
	if reads != before && runtime.GOOS != "windows" {
		t.Error("an unchanged file was read again")
	}

	// A file that was just written may be written again within the same timestamp.
	live.now = time.Now
	for n := 3; n <= 9; n++ {
		if !becomes(n)() {
			t.Fatalf("version %d was missed", n)
		}
	}
	twtest.Check(t, os.Remove(path))
	if got := twtest.Must(live.Get()).MaxLeases; got != Defaults().MaxLeases {
		t.Errorf("with no file, max_leases is %d", got)
	}
}

func TestADurationMustBeAString(t *testing.T) {
	for _, text := range []string{"max_lease = {}", "[resume_for]", "max_lease = 5"} {
		_, err := parse("", []byte(text))
		twtest.Contains(t, fmt.Sprint(err), "line 1")
	}
}

func TestTheEnvironmentCanBeIgnored(t *testing.T) {
	t.Setenv("TW_MAX_LEASE", "2d")
	if s := twtest.Must(Load(Sources{})); s.MaxLease.Value() != 48*time.Hour || s.Get("max_lease") != "2d" {
		t.Errorf("with the environment, max_lease is %v", s.MaxLease)
	}
	if s := twtest.Must(Load(Sources{IgnoreEnv: true})); s.MaxLease != Defaults().MaxLease {
		t.Errorf("without the environment, max_lease is %v", s.MaxLease)
	}
}

func TestAllowAccountsUnsetDiffersFromEmpty(t *testing.T) {
	for text, allowed := range map[string]bool{
		"":                            true,
		"allow_accounts = []":         false,
		"allow_accounts = ['backup']": false,
		"allow_accounts = ['deploy']": true,
	} {
		err := twtest.Must(parse("", []byte(text))).AccountCeiling().Check("deploy")
		if allowed != (err == nil) {
			t.Errorf("with %q, deploy gives %v", text, err)
		}
	}
}

func TestAllowAccountsComesOnlyFromTheFile(t *testing.T) {
	_, err := Load(Sources{Flags: map[string]string{"allow_accounts": "root"}})
	twtest.Contains(t, fmt.Sprint(err), "only in tw.toml")
	twtest.Contains(t, fmt.Sprint(Save(t.Context(), t.TempDir(), map[string]string{"allow_accounts": "root"})), "only in tw.toml")
	t.Setenv("TW_ALLOW_ACCOUNTS", "root")
	_, err = Load(Sources{})
	twtest.Contains(t, fmt.Sprint(err), "only in tw.toml")
}

func TestAMistakenAllowAccountsIsReportedAndAllowsNothing(t *testing.T) {
	for _, text := range []string{
		"allow_accounts = [deploy]",
		"allow_accounts = 'deploy'",
		"allow_accounts = ['deploy, backup']",
		"allow_accounts = ['*']",
		"allow_account = ['deploy']",
		"allow-accounts = ['deploy']",
		"[services]\nallow_accounts = ['deploy']",
		"[services]\nallow_accounts = []",
		"[sso_rules]\nallow_accounts = []",
		"[services]\ndeploy = 22\n[sso_rules]\nallow_accounts = ['deploy']",
		"allow_accounts = ['deploy']\nlog_level = debug",
	} {
		dir := t.TempDir()
		twtest.Write(t, filepath.Join(dir, File), text)
		s, err := NewLive(dir, nil).Get()
		if err == nil {
			t.Errorf("%q is taken in silence", text)
		}
		if s.AccountCeiling().Check("root") == nil {
			t.Errorf("%q allows root", text)
		}
	}
	if !twtest.Must(NewLive(t.TempDir(), nil).Get()).AccountCeiling().Unset {
		t.Error("with no file, allow_accounts is set")
	}
}

func TestSizes(t *testing.T) {
	s := Defaults()
	if got := s.MaxBufferPerUser.Value(); got != 96<<20 {
		t.Errorf("the default is %d bytes", got)
	}
	for _, text := range []string{"", "96", "-1GiB", "lots", "9EiB"} {
		if s.Set("max_buffer_per_user", text, FromFlag) == nil {
			t.Errorf("%q passes as a size", text)
		}
	}
}

func TestAnAmbiguousDurationIsRefusedUnlessItIsStored(t *testing.T) {
	dir := t.TempDir()
	_, err := Load(Sources{Flags: map[string]string{"audit_retention": "6M"}})
	twtest.Contains(t, fmt.Sprint(err), "ambiguous")
	twtest.Contains(t, fmt.Sprint(Save(t.Context(), dir, map[string]string{"max_lease": "6M"})), "ambiguous")

	twtest.Write(t, filepath.Join(dir, File), "audit_retention = '6M'\nmax_lease = '30M'")
	twtest.Check(t, Save(t.Context(), dir, map[string]string{"max_leases": "3"}))
	s := twtest.Must(Load(Sources{Dir: dir}))
	twtest.Contains(t, fmt.Sprint(s.Warnings()), `audit_retention: "6M" is ambiguous`, "no event is removed", `max_lease: "30M"`)
	if s.MaxLease.Value() != 30*time.Minute {
		t.Errorf("max_lease is %v", s.MaxLease.Value())
	}
}

func TestSavingKeepsTheModeUntilThereIsASecret(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("files have no such mode")
	}
	dir := t.TempDir()
	path := filepath.Join(dir, File)
	twtest.Write(t, path, "")
	twtest.Check(t, os.Chmod(path, 0o640))
	for _, step := range []struct {
		proxy string
		want  os.FileMode
	}{
		{proxy: "http://proxy.example:3128", want: 0o640},
		{proxy: "http://ann:secret@proxy.example:3128", want: 0o600},
	} {
		twtest.Check(t, Save(t.Context(), dir, map[string]string{"proxy": step.proxy}))
		if got := twtest.Must(os.Stat(path)).Mode().Perm(); got != step.want {
			t.Errorf("with %s, the mode is %v", step.proxy, got)
		}
	}
}

func TestLiveNeverAdoptsAHalfSavedFile(t *testing.T) {
	const whole = "max_leases = 2\nallow_accounts = ['deploy']\n"
	for _, half := range []string{
		"",
		"max_leases = 2\n",
		"allow_accounts = ['deploy']\n",
		"max_leases = 2\nallow_accounts = ['root']\n",
	} {
		path := filepath.Join(t.TempDir(), File)
		twtest.Write(t, path, whole)
		live := NewLive(filepath.Dir(path), nil)
		twtest.Must(live.Get())

		// The editor finishes, with a mistake, just after the half has been read.
		twtest.Write(t, path, half)
		live.read = func(dir string) ([]byte, error) {
			defer twtest.Write(t, path, whole+"log_level = debug\n")
			live.read = read
			return read(dir)
		}
		for range 2 {
			if s, _ := live.Get(); s.AccountCeiling().Check("root") == nil || s.MaxLeases != 2 {
				t.Errorf("after %q, allow_accounts is %q and max_leases is %d", half, s.AllowAccounts, s.MaxLeases)
			}
		}
	}
}

func TestLiveAdoptsALiftThatStays(t *testing.T) {
	path := filepath.Join(t.TempDir(), File)
	twtest.Write(t, path, "allow_accounts = ['deploy']")
	live := NewLive(filepath.Dir(path), nil)
	twtest.Must(live.Get())
	twtest.Check(t, os.Remove(path))
	twtest.Check(t, twtest.Must(live.Get()).AccountCeiling().Check("root"))
}

func TestAMisshapenSettingIsExplained(t *testing.T) {
	for text, want := range map[string]string{
		"allow_accounts = 'root'":                 `write allow_accounts = ["one", "another"]`,
		"\nmax_leases = 'ten'":                    "write max_leases = 10",
		"log_level = debug":                       `write log_level = "text"`,
		"console_links = 'no'":                    "write console_links = true",
		"[services]\nallow_accounts = ['deploy']": "above [services]",
		"[services]\ndb = 1\nlog_level = 'debug'": "above [services]",
		"[sso_rules]\nops = [22]\nacme = true":    "above [sso_rules]",
	} {
		_, err := parse("", []byte(text))
		twtest.Contains(t, hint.Of(err), want)
		twtest.Lacks(t, fmt.Sprint(err), "struct", "toml:")
	}
}
