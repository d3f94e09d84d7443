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
	dir, elsewhere := t.TempDir(), filepath.Join(t.TempDir(), "target")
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
	for i, save := range []func(text string){
		func(text string) { twtest.Write(t, path, text) },
		func(text string) { twtest.Write(t, path, text) },
		func(text string) { os.WriteFile(path, []byte(text), 0o600) },
		func(text string) { os.RemoveAll(dir); os.Mkdir(dir, 0o700); twtest.Write(t, path, text) },
		func(text string) { twtest.Write(t, elsewhere, text); os.Remove(path); os.Symlink(elsewhere, path) },
		func(text string) { twtest.Write(t, elsewhere, text) },
		func(text string) { twtest.Check(t, safefile.Replace(path, []byte(text))) },
	} {
		text := fmt.Sprint("version ", i)
		save(text)
		twtest.Await(t, text, func() bool { return seen.Load() == text })
	}
	twtest.Contains(t, twtest.Read(t, elsewhere), "version 6")
}
