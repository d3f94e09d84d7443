package roster

import (
	"bytes"
	"slices"
)

// A list is what stands between the brackets of a JSON array, with all its blanks and comments. Adding and removing
// items keeps every comment, and never moves anything into a comment or out of one.
type list[T any] struct {
	items []item[T]
	tail  []byte // These blanks and comments follow the last item.
}

// An item is one value of a list. The commas between items are not stored.
type item[T any] struct {
	lead  []byte // These blanks and comments come before it.
	value T
}

// parseList calls parse for each value of an array.
func parseList[T any](s source, array span, parse func(span) (T, error)) (list[T], error) {
	var l list[T]
	end := array.start + 1
	for at := range s.items(array) {
		value, err := parse(at)
		if err != nil {
			return list[T]{}, err
		}
		l.items = append(l.items, item[T]{lead: s.gap(end, at.start), value: value})
		end = at.end
	}
	l.tail = s.gap(end, array.end-1)
	return l, nil
}

// add appends a value on a line of its own, one step deeper than indent, which is that of the closing bracket.
func (l *list[T]) add(value T, indent string) {
	lead := slices.Concat(bytes.TrimRight(l.tail, blanks), []byte("\n  "+indent))
	l.items = append(l.items, item[T]{lead: lead, value: value})
	l.tail = []byte("\n" + indent)
}

// remove removes the values that match, and reports whether there were any.
func (l *list[T]) remove(match func(T) bool) bool {
	before := len(l.items)
	kept := l.items[:0]
	var orphaned []byte // These are the leads of the items that have just been removed.
	for _, it := range l.items {
		if match(it.value) {
			orphaned = joinGaps(orphaned, it.lead)
			continue
		}
		if orphaned != nil {
			it.lead = joinGaps(orphaned, it.lead)
			orphaned = nil
		}
		kept = append(kept, it)
	}
	l.items = kept
	l.tail = joinGaps(orphaned, l.tail)
	return len(kept) != before
}

// joinGaps appends the blanks and comments that followed an item to those before it, and leaves no empty line in its place.
func joinGaps(before, after []byte) []byte {
	if bytes.HasPrefix(bytes.TrimLeft(after, " \t\r"), []byte("\n")) {
		before = bytes.TrimRight(before, blanks)
	}
	return append(before, after...)
}

// appendTo appends the list's text, in which appendValue writes each value.
func (l *list[T]) appendTo(text []byte, appendValue func(T, []byte) []byte) []byte {
	for i, it := range l.items {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(text, it.lead...)
		text = appendValue(it.value, text)
	}
	return append(text, l.tail...)
}
