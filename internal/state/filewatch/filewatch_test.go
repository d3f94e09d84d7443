package filewatch

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestWatchSeesEachVersion(t *testing.T) {
	dir := t.TempDir()
	elsewhere := filepath.Join(t.TempDir(), "target")
	path := filepath.Join(dir, "file")
	var seen atomic.Value
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	watching.Go(func() {
		Watch(ctx, path, func() {
			text, _ := safefile.Read(path, 100)
			seen.Store(string(text))
		})
	})

	write := func(text string) { twtest.Write(t, path, text) }
	writeInPlace := func(text string) { os.WriteFile(path, []byte(text), 0o600) }
	recreateFolder := func(text string) {
		os.RemoveAll(dir)
		os.Mkdir(dir, 0o700)
		write(text)
	}
	writeBehindLink := func(text string) { twtest.Write(t, elsewhere, text) }
	turnIntoLink := func(text string) {
		writeBehindLink(text)
		os.Remove(path)
		os.Symlink(elsewhere, path)
	}
	replace := func(text string) { twtest.Check(t, safefile.Replace(path, []byte(text))) }

	saves := []func(text string){write, write, writeInPlace, recreateFolder, turnIntoLink, writeBehindLink, replace}
	for i, save := range saves {
		text := fmt.Sprint("version ", i)
		save(text)
		twtest.Await(t, text, func() bool { return seen.Load() == text })
	}
	twtest.Contains(t, twtest.Read(t, elsewhere), "version 6")
}
