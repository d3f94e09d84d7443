package safefile

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestReadRefusesALargeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	twtest.Check(t, Replace(path, make([]byte, 1025)))
	_, err := Read(path, 1024)
	twtest.Contains(t, fmt.Sprint(err), "larger than 1 KiB")
}

func TestCommentOutInEachEncoding(t *testing.T) {
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return twtest.Must(unicode.UTF16(order, mark).NewEncoder().String("one\r\ntwo \u0a0a\r\nthree"))
	}
	path := filepath.Join(t.TempDir(), "file")
	for _, saved := range []string{
		"one\ntwo\nthree\n", "one\rtwo\rthree", "\ufeffone\r\ntwo\r\nthree",
		wide(unicode.LittleEndian, unicode.UseBOM), wide(unicode.BigEndian, unicode.UseBOM), wide(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		twtest.Write(t, path, saved)
		twtest.Check(t, CommentOut(path, []int{1, 3}))
		lines := strings.Split(string(twtest.Must(Read(path, 100))), "\n")
		if len(lines) < 3 || lines[0][0] != '#' || !strings.HasPrefix(lines[1], "two") || lines[2] != "#hree" {
			t.Errorf("%q has become %q", saved, lines)
		}
	}
}
