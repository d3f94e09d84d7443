package service

import (
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestSystemdFindsTheBinaryUnderAnyRoot(t *testing.T) {
	if _, err := exec.LookPath("systemd-analyze"); err != nil {
		t.Skip(err)
	}
	t.Setenv("TW_ROOT", filepath.Join(t.TempDir(), "a b&c %h ${HOME} ;"))
	plan := systemd(Relay, "")
	twtest.Check(t, plan.Check())
	twtest.Check(t, installFile(plan.Binary, nil, 0o755))
	unit := filepath.Join(t.TempDir(), "tw-relay.service")
	twtest.Write(t, unit, plan.Unit)
	output, err := exec.CommandContext(t.Context(), "systemd-analyze", "verify", "--man=no", unit).CombinedOutput()
	if err != nil {
		t.Errorf("%v: %s", err, output)
	}
	twtest.Contains(t, plan.Unit, `a b&c %%h $${HOME} ;/var/lib/tw-relay"`)
}

func TestThePlistHoldsAnyRoot(t *testing.T) {
	t.Setenv("TW_ROOT", `/a b&c</string>"'%$`)
	plan := launchd(Relay, "")
	twtest.Check(t, plan.Check())
	var plist struct {
		Arguments []string `xml:"dict>array>string"`
	}
	twtest.Check(t, xml.Unmarshal([]byte(plan.Unit), &plist))
	if want := []string{plan.Binary, "relay", "--dir", os.Getenv("TW_ROOT") + "/var/db/tw-relay"}; !slices.Equal(plist.Arguments, want) {
		t.Errorf("got %q, want %q", plist.Arguments, want)
	}
}

func TestWindowsCommandsCanBePasted(t *testing.T) {
	t.Setenv("ProgramFiles", `C:\Program Files`)
	t.Setenv("ProgramData", `D:\R&D`)
	twtest.Contains(t, windows(Relay, "").Text(),
		`icacls "D:\R&D\tw-relay" /reset /T`,
		`binPath= "\"C:\Program Files\tw\tw-relay.exe\" relay --dir \"D:\R^&D\tw-relay\"" start= auto obj= "NT SERVICE\tw-relay"`)
}

func TestPathsThatAUnitCannotHoldAreRefused(t *testing.T) {
	for system, paths := range map[string][]string{
		"systemd": {"/a\nUser=root", `/a"b`, "/it's", `/a\b`},
		"launchd": {"/a\x1b"},
		"windows": {"C:\\a\nb", `C:\a"b`, `C:\%TEMP%`},
	} {
		for _, path := range paths {
			t.Setenv("TW_ROOT", path)
			t.Setenv("ProgramData", path)
			if Systems[system](Relay, "").Check() == nil {
				t.Errorf("%s took %q", system, path)
			}
		}
	}
}
