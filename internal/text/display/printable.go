package display

import (
	"strings"
	"unicode"
	"unicode/utf8"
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

// IsControl reports whether r is a command to a terminal or a parser: it moves the cursor, starts a line or reorders text.
func IsControl(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// HasControl reports whether text has a character for which [IsControl] is true, or is not UTF-8.
func HasControl(text string) bool {
	return strings.ContainsFunc(text, IsControl) || !utf8.ValidString(text)
}

// Lines replaces the control characters of a whole output, except for its newlines and tabs.
func Lines(text string) string {
	return strings.Map(func(r rune) rune {
		if IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
