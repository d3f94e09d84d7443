package backup

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRestoreStopsAtFailedRename(t *testing.T) {
	// Both folders are the top of a file system, so the backup's lost+found cannot be moved into place.
	source := t.TempDir()
	dir := t.TempDir()
	twtest.Check(t, os.Mkdir(filepath.Join(source, "lost+found"), 0o700))
	twtest.Check(t, os.Mkdir(filepath.Join(dir, "lost+found"), 0o700))
	for _, name := range []string{"first", "lost+found/file", "tw.toml", sshkey.HostKeyFile} {
		twtest.Write(t, filepath.Join(source, name), "content")
	}
	var archive bytes.Buffer
	twtest.Check(t, Write(t.Context(), source, &archive))

	if _, err := Restore(t.Context(), dir, &archive, false); err == nil {
		t.Fatal("the restore succeeded")
	}
	for _, entry := range twtest.Must(os.ReadDir(dir)) {
		if entry.Name() != "lost+found" {
			t.Errorf("%s was installed", entry.Name())
		}
	}
}
