package roster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

const blanks = " \t\r\n"

// A source is a file's text in two forms, which have the same length, so that an offset means the same in both.
type source struct {
	text   []byte // It has the comments, and a blank for each comma that is too many.
	strict []byte // It is valid JSON.
}

// A span is the place of one JSON value in a source. The zero span stands for a value that is missing.
type span struct{ start, end int }

// newSource reads JSON with Xray's three kinds of comment. It also forgives what deleting a line or adding one leaves
// behind: commas that are too many, and a missing comma between objects. An error gives the line and column.
func newSource(text []byte) (source, error) {
	s := source{text: bytes.Clone(text), strict: bytes.Clone(text)}
	if err := s.blankComments(); err != nil {
		return source{}, err
	}
	s.fixCommas()
	if json.Valid(s.strict) {
		return s, nil
	}
	err := json.Unmarshal(s.strict, new(json.RawMessage))
	offset := 0
	if bad, ok := errors.AsType[*json.SyntaxError](err); ok {
		offset = int(bad.Offset) - 1
	}
	return source{}, s.errorAt(offset, err)
}

func (s source) blankComments() error {
	for i := 0; i < len(s.strict); {
		rest := s.strict[i:]
		length := 0
		switch {
		case rest[0] == '"':
			i = stringEnd(s.strict, i)
			continue
		case rest[0] == '#' || bytes.HasPrefix(rest, []byte("//")):
			line, _, _ := bytes.Cut(rest, []byte("\n"))
			length = len(line)
		case bytes.HasPrefix(rest, []byte("/*")):
			inside, _, closed := bytes.Cut(rest[2:], []byte("*/"))
			if !closed {
				return s.errorAt(i, errors.New("this comment is never closed"))
			}
			length = len(inside) + len("/**/")
		}
		for j := range length {
			rest[j] = ' '
		}
		i += max(length, 1)
	}
	return nil
}

func (s source) fixCommas() {
	last := -1 // This is the offset of the last byte that counts.
	for i := s.skipBlanks(0); i < len(s.strict); i = s.skipBlanks(i + 1) {
		previous := byte(0)
		if last >= 0 {
			previous = s.strict[last]
		}
		switch c := s.strict[i]; {
		case c == '"':
			i = stringEnd(s.strict, i) - 1
		case c == ',' && (previous == ',' || previous == '[' || previous == '{'):
			s.blank(i)
			continue
		case (c == ']' || c == '}') && previous == ',':
			s.blank(last)
		case c == '{' && previous == '}' && i > last+1:
			s.strict[last+1] = ','
		}
		last = i
	}
}

func (s source) blank(offset int) {
	s.text[offset] = ' '
	s.strict[offset] = ' '
}

// stringEnd returns the offset after the string that starts at start, or the length of text if it never ends.
func stringEnd(text []byte, start int) int {
	for i := start + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(text)
}

func (s source) skipBlanks(offset int) int {
	return len(s.strict) - len(bytes.TrimLeft(s.strict[offset:], blanks))
}

// valueAt returns the value that follows offset, after any blanks, comma or colon.
func (s source) valueAt(offset int) span {
	start := len(s.strict) - len(bytes.TrimLeft(s.strict[offset:], blanks+",:"))
	depth := 0
	for i := start; i < len(s.strict); i++ {
		switch s.strict[i] {
		case '"':
			i = stringEnd(s.strict, i) - 1
		case '{', '[':
			depth++
		case '}', ']', ',', ':', ' ', '\t', '\r', '\n':
			if depth == 0 {
				return span{start: start, end: i}
			}
			if s.strict[i] == '}' || s.strict[i] == ']' {
				depth--
			}
		}
	}
	return span{start: start, end: len(s.strict)}
}

// items yields the values of an array. Of an object, it yields each key and then its value.
func (s source) items(parent span) iter.Seq[span] {
	return func(yield func(span) bool) {
		for item := s.valueAt(parent.start + 1); item.start < parent.end-1; item = s.valueAt(item.end) {
			if !yield(item) {
				return
			}
		}
	}
}

// members returns the values that an object has under some keys, in their order. As in Xray, a key's case does not
// matter, and of two the last counts. repeated is a key that stands twice, if there is one.
func (s source) members(object span, keys ...string) (values []span, repeated string) {
	values = make([]span, len(keys))
	if !s.isObject(object) {
		return values, ""
	}
	var key span
	for item := range s.items(object) {
		if key == (span{}) {
			key = item
			continue
		}
		name, _ := s.stringAt(key)
		key = span{}
		for i := range keys {
			if !strings.EqualFold(name, keys[i]) {
				continue
			}
			if values[i] != (span{}) {
				repeated = keys[i]
			}
			values[i] = item
		}
	}
	return values, repeated
}

func (s source) isObject(value span) bool { return value.end > 0 && s.strict[value.start] == '{' }
func (s source) isArray(value span) bool  { return value.end > 0 && s.strict[value.start] == '[' }

// isAbsent reports whether a value is missing or null.
func (s source) isAbsent(value span) bool { return value.end == 0 || s.strict[value.start] == 'n' }

// stringAt decodes a string. An absent value is "", and for any other it reports false.
func (s source) stringAt(value span) (string, bool) {
	if s.isAbsent(value) {
		return "", true
	}
	raw := s.strict[value.start:value.end]
	if raw[0] == '"' && bytes.IndexByte(raw, '\\') < 0 {
		return string(raw[1 : len(raw)-1]), true
	}
	var text string
	err := json.Unmarshal(raw, &text)
	return text, err == nil
}

// gap returns the blanks and comments between two offsets, without the comma that separates two values.
func (s source) gap(from, to int) []byte {
	text := s.text[from:to:to]
	comma := bytes.IndexByte(s.strict[from:to], ',')
	switch {
	case comma < 0 || text[comma] != ',':
		return text
	case comma == 0:
		return text[1:]
	default:
		return slices.Concat(text[:comma], text[comma+1:])
	}
}

// errorAt adds the line and column of an offset to err.
func (s source) errorAt(offset int, err error) error {
	before := s.text[:min(max(offset, 0), len(s.text))]
	line := 1 + countLines(before)
	column := len(before) - bytes.LastIndexByte(before, '\n')
	return fmt.Errorf("line %d, column %d: %w", line, column, err)
}

func countLines(text []byte) int { return bytes.Count(text, []byte("\n")) }
