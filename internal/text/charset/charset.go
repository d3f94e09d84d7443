// Package charset turns text into UTF-8, however an editor or a spreadsheet has saved it.
package charset

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// These are the byte-order marks.
var (
	markUTF8    = []byte("\ufeff")
	markUTF16LE = []byte{0xff, 0xfe}
	markUTF16BE = []byte{0xfe, 0xff}
)

// dosEOF is the character with which DOS programs end a text file.
const dosEOF = "\x1a"

// Decode returns text as UTF-8, however it was saved. It applies [Normalize], and then reads each line that is not valid
// UTF-8 as Windows-1252.
func Decode(raw []byte) []byte {
	raw = Normalize(raw)
	if utf8.Valid(raw) {
		return raw
	}
	var text []byte
	for line := range bytes.Lines(raw) {
		if !utf8.Valid(line) {
			line, _ = charmap.Windows1252.NewDecoder().Bytes(line) // This decoder accepts every byte.
		}
		text = append(text, line...)
	}
	return text
}

// Normalize turns UTF-16 into UTF-8, and drops byte-order marks and DOS's end-of-file mark. If lines end in a bare CR,
// it replaces that with LF. Every other byte stays.
func Normalize(raw []byte) []byte {
	raw = decodeUTF16(raw)
	if !bytes.Contains(raw, []byte("\n")) {
		raw = bytes.ReplaceAll(raw, []byte("\r"), []byte("\n"))
	}
	if bytes.Contains(raw, markUTF8) {
		raw = bytes.TrimPrefix(raw, markUTF8)
		// Files that were concatenated have a mark at the start of a later line.
		raw = bytes.ReplaceAll(raw, []byte("\n\ufeff"), []byte("\n"))
	}
	return bytes.TrimRight(raw, dosEOF)
}

// decodeUTF16 returns raw unchanged if it is not UTF-16.
func decodeUTF16(raw []byte) []byte {
	order, ok := UTF16Order(raw)
	if !ok {
		return raw
	}
	text, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw)
	if err != nil {
		return raw
	}
	return text
}

// UTF16Order returns the byte order of raw, and reports whether it is UTF-16 at all. It recognises UTF-16 by its
// byte-order mark, or by the zero bytes of two leading ASCII characters.
func UTF16Order(raw []byte) (unicode.Endianness, bool) {
	if bytes.HasPrefix(raw, markUTF16LE) {
		return unicode.LittleEndian, true
	}
	if bytes.HasPrefix(raw, markUTF16BE) {
		return unicode.BigEndian, true
	}
	if len(raw) < 4 {
		return unicode.BigEndian, false
	}
	if raw[0] != 0 && raw[1] == 0 && raw[2] != 0 && raw[3] == 0 {
		return unicode.LittleEndian, true
	}
	isBigEndian := raw[0] == 0 && raw[1] != 0 && raw[2] == 0 && raw[3] != 0
	return unicode.BigEndian, isBigEndian
}
