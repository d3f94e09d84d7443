package textfile

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/rig"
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
			text, _ := Read(path, 100)
			seen.Store(string(text))
		})
	})
	for i, save := range []func(text string){
		func(text string) { rig.Write(t, path, text) },
		func(text string) { rig.Write(t, path, text) },
		func(text string) { os.WriteFile(path, []byte(text), 0o600) },
		func(text string) { os.RemoveAll(dir); os.Mkdir(dir, 0o700); rig.Write(t, path, text) },
		func(text string) { rig.Write(t, elsewhere, text); os.Remove(path); os.Symlink(elsewhere, path) },
		func(text string) { rig.Write(t, elsewhere, text) },
		func(text string) { rig.Check(t, Replace(path, []byte(text))) },
	} {
		text := fmt.Sprint("version ", i)
		save(text)
		rig.Await(t, text, func() bool { return seen.Load() == text })
	}
	rig.Contains(t, rig.Read(t, elsewhere), "version 6")
}

func TestReadRefusesALargeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	rig.Check(t, Replace(path, make([]byte, 1025)))
	_, err := Read(path, 1024)
	rig.Contains(t, fmt.Sprint(err), "larger than 1 KiB")
}

func TestCommentOutInEachEncoding(t *testing.T) {
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return rig.Must(unicode.UTF16(order, mark).NewEncoder().String("one\r\ntwo \u0a0a\r\nthree"))
	}
	path := filepath.Join(t.TempDir(), "file")
	for _, saved := range []string{
		"one\ntwo\nthree\n", "one\rtwo\rthree", "\ufeffone\r\ntwo\r\nthree",
		wide(unicode.LittleEndian, unicode.UseBOM), wide(unicode.BigEndian, unicode.UseBOM), wide(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		rig.Write(t, path, saved)
		rig.Check(t, CommentOut(path, []int{1, 3}))
		lines := strings.Split(string(rig.Must(Read(path, 100))), "\n")
		if len(lines) < 3 || lines[0][0] != '#' || !strings.HasPrefix(lines[1], "two") || lines[2] != "#hree" {
			t.Errorf("%q has become %q", saved, lines)
		}
	}
}
