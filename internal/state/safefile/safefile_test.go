package safefile

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestReadRefusesALargeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	twtest.Check(t, Replace(path, make([]byte, 1025)))
	_, err := Read(path, 1024)
	twtest.Contains(t, fmt.Sprint(err), "larger than 1 KiB")
}

func TestLock(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lock")
	ended, cancel := context.WithCancel(t.Context())
	cancel()

	unlock, err := Lock(ended, path)
	if err != nil {
		t.Fatalf("a free lock is refused after the context has ended: %v", err)
	}
	if _, err := Lock(ended, path); !errors.Is(err, context.Canceled) {
		t.Errorf("a held lock gives %v", err)
	}

	time.AfterFunc(2*lockRetryDelay, unlock)
	unlockAgain, err := Lock(t.Context(), path)
	twtest.Check(t, err)
	defer unlockAgain()
	if _, err := TryLock(path); !errors.Is(err, ErrLocked) {
		t.Errorf("a lock that was waited for gives %v", err)
	}
}

func TestCommentOutInEachEncoding(t *testing.T) {
	inUTF16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return twtest.Must(unicode.UTF16(order, mark).NewEncoder().String("one\r\ntwo \u0a0a\r\nthree"))
	}
	path := filepath.Join(t.TempDir(), "file")
	for _, saved := range []string{
		"one\ntwo\nthree\n",
		"one\rtwo\rthree",
		"\ufeffone\r\ntwo\r\nthree",
		inUTF16(unicode.LittleEndian, unicode.UseBOM),
		inUTF16(unicode.BigEndian, unicode.UseBOM),
		inUTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		twtest.Write(t, path, saved)
		twtest.Check(t, CommentOut(path, func([]byte) []int { return []int{1, 3} }))
		lines := strings.Split(string(twtest.Must(Read(path, 100))), "\n")
		if len(lines) < 3 || lines[0][0] != '#' || !strings.HasPrefix(lines[1], "two") || lines[2] != "#hree" {
			t.Errorf("%q has become %q", saved, lines)
		}
	}
}
