package safefile

import (
	"path/filepath"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestUndoLeavesAnotherWritersFile(t *testing.T) {
	dir := t.TempDir()
	ours := filepath.Join(dir, "ours")
	theirs := filepath.Join(dir, "theirs")
	twtest.Write(t, ours, "before")
	var r Rollback
	twtest.Check(t, r.Replace(ours, []byte("undone")))
	twtest.Check(t, r.Replace(theirs, []byte("undone")))
	twtest.Write(t, theirs, "written since")
	twtest.Check(t, r.Undo())
	if got := twtest.Read(t, ours) + ", " + twtest.Read(t, theirs); got != "before, written since" {
		t.Errorf("the files hold: %s", got)
	}
}
