// Package textfile reads, replaces, locks and watches the files that people edit and pass on.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/tw-tunnel/tw/internal/hint"
)

// Read returns the file's text as [Decode] gives it. A file past limit bytes is refused.
func Read(path string, limit int64) ([]byte, error) {
	var raw bytes.Buffer
	if err := ReadRaw(&raw, path, limit); err != nil {
		return nil, err
	}
	return Decode(raw.Bytes()), nil
}

// ReadRaw appends the file's bytes to buf, for callers that read often and keep a buffer.
func ReadRaw(buf *bytes.Buffer, path string, limit int64) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() <= limit {
		buf.Grow(int(info.Size()) + bytes.MinRead)
	}
	return readAll(buf, f, path, limit)
}

// ReadFrom is [Read] for a stream, which errors call name.
func ReadFrom(r io.Reader, name string, limit int64) ([]byte, error) {
	var raw bytes.Buffer
	if err := readAll(&raw, r, name, limit); err != nil {
		return nil, err
	}
	return Decode(raw.Bytes()), nil
}

func readAll(buf *bytes.Buffer, r io.Reader, name string, limit int64) error {
	n, err := buf.ReadFrom(io.LimitReader(r, limit+1))
	if n > limit {
		return hint.Wrap(fmt.Errorf("%s is larger than %d KiB", name, limit>>10), "check that it is the right file")
	}
	return err
}

// Decode returns text as UTF-8, however it was saved: it is [Narrow], and then reads each line that is not valid
// UTF-8 as Windows-1252.
func Decode(raw []byte) []byte {
	if raw = Narrow(raw); utf8.Valid(raw) {
		return raw
	}
	var text []byte
	for line := range bytes.Lines(raw) {
		if !utf8.Valid(line) {
			line, _ = charmap.Windows1252.NewDecoder().Bytes(line) // every byte has a meaning there
		}
		text = append(text, line...)
	}
	return text
}

// Narrow turns UTF-16 into UTF-8, and drops byte-order marks and DOS's end-of-file mark. Where lines end in a bare
// CR, it makes that LF. Every other byte stays.
func Narrow(raw []byte) []byte {
	if order, ok := utf16Order(raw); ok {
		if text, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw); err == nil {
			raw = text
		}
	}
	if !bytes.Contains(raw, []byte("\n")) {
		raw = bytes.ReplaceAll(raw, []byte("\r"), []byte("\n"))
	}
	if mark := []byte("\ufeff"); bytes.Contains(raw, mark) { // files that were joined have one in the middle
		raw = bytes.ReplaceAll(bytes.TrimPrefix(raw, mark), append([]byte("\n"), mark...), []byte("\n"))
	}
	return bytes.TrimRight(raw, "\x1a")
}

// utf16Order recognises UTF-16 by its mark, or by the zero bytes beside two leading ASCII characters.
func utf16Order(raw []byte) (unicode.Endianness, bool) {
	unmarked := func(zero int) bool {
		return len(raw) >= 4 && raw[zero] == 0 && raw[zero+2] == 0 && raw[1-zero] != 0 && raw[3-zero] != 0
	}
	if bytes.HasPrefix(raw, []byte{0xff, 0xfe}) || unmarked(1) {
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, bytes.HasPrefix(raw, []byte{0xfe, 0xff}) || unmarked(0)
}
