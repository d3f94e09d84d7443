// Package charset turns text into UTF-8, however an editor or a spreadsheet has saved it.
package charset

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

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
	if order, ok := UTF16Order(raw); ok {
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

// UTF16Order recognises UTF-16 by its mark, or by the zero bytes beside two leading ASCII characters.
func UTF16Order(raw []byte) (unicode.Endianness, bool) {
	unmarked := func(zero int) bool {
		return len(raw) >= 4 && raw[zero] == 0 && raw[zero+2] == 0 && raw[1-zero] != 0 && raw[3-zero] != 0
	}
	if bytes.HasPrefix(raw, []byte{0xff, 0xfe}) || unmarked(1) {
		return unicode.LittleEndian, true
	}
	return unicode.BigEndian, bytes.HasPrefix(raw, []byte{0xfe, 0xff}) || unmarked(0)
}
