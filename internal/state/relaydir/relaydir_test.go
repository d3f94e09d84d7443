package relaydir

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestInitStopsAtADamagedFile(t *testing.T) {
	for _, name := range []string{certificateFile, "config.json"} {
		folder := Folder(t.TempDir())
		twtest.Write(t, folder.File(name), "damaged")
		if _, err := folder.Init(t.Context(), "127.0.0.1:443"); err == nil {
			t.Errorf("a damaged %s was passed over", name)
		}
		if _, err := os.Stat(folder.File(stateFile)); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the state was written beside a damaged %s", name)
		}
	}
}

func TestNewerStateIsKept(t *testing.T) {
	const newer = `{"version": 99, "path": {}}`
	folder := Folder(t.TempDir())
	twtest.Write(t, folder.File(stateFile), newer)
	_, err := folder.Init(t.Context(), "127.0.0.1:443")
	twtest.Contains(t, hint.Of(err), "upgrade tw")
	_, err = folder.CreateServer(t.Context(), "office")
	twtest.Contains(t, hint.Of(err), "upgrade tw")
	twtest.Contains(t, twtest.Read(t, folder.File(stateFile)), newer)
}
