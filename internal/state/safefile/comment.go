package safefile

import (
	"bytes"
	"io"
	"os"
	"slices"

	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/text/charset"
)

// CommentOut overwrites the first character of each of the lines with #. It needs no free space. Lines count from 1,
// as in the text that [charset.Narrow] gives.
func CommentOut(path string, lines []int) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(f)
	if err != nil {
		return err
	}
	unit := func(c byte) []byte { return []byte{c} }
	if order, wide := charset.UTF16Order(data); wide && order == unicode.LittleEndian {
		unit = func(c byte) []byte { return []byte{c, 0} }
	} else if wide {
		unit = func(c byte) []byte { return []byte{0, c} }
	}
	mark, end := unit('#'), unit('\n')
	units := slices.Collect(slices.Chunk(data, len(mark)))
	if !slices.ContainsFunc(units, func(u []byte) bool { return bytes.Equal(u, end) }) {
		end = unit('\r')
	}
	number, starts := 1, true
	for i, u := range units {
		if i == 0 && len(u) == 2 && u[0]&u[1] == 0xfe { // UTF-16's byte-order mark must stay
			continue
		}
		if starts && slices.Contains(lines, number) {
			if _, err := f.WriteAt(mark, int64(i*len(mark))); err != nil {
				return err
			}
		}
		if starts = bytes.Equal(u, end); starts {
			number++
		}
	}
	return f.Sync()
}
