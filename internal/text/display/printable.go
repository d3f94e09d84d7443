package display

import (
	"strings"
	"unicode"
)

// Printable replaces whatever could move a cursor, start a line or reorder text.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

// Clip is like [Printable], but first cuts text to at most limit bytes, and marks the cut with an ellipsis.
func Clip(text string, limit int) string {
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit], "") + "…"
	}
	return Printable(text)
}
