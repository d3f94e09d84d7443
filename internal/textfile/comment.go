package textfile

import (
	"bytes"
	"io"
	"os"
	"slices"
)

// CommentOut overwrites the first byte of each of the lines, which count from 1, with #. It needs no free space.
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
	number, offset := 0, 0
	for line := range bytes.Lines(data) {
		if number++; slices.Contains(lines, number) {
			if _, err := f.WriteAt([]byte("#"), int64(offset)); err != nil {
				return err
			}
		}
		offset += len(line)
	}
	return f.Sync()
}
