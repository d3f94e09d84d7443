package logging

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// maxMessage is how many bytes of a message are kept in a Line.
const maxMessage = 500

// A handler filters records by its part's level, and passes them to out and to the hub's recent lines.
type handler struct {
	hub   *Hub
	out   slog.Handler
	level *slog.LevelVar
	part  string
	attrs []slog.Attr // attrs are those from WithAttrs, except for the part.
}

func (h *handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

// WithAttrs switches to a part's level if one of attrs names a part.
func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	child := *h
	child.out = h.out.WithAttrs(attrs)
	child.attrs = slices.Clip(h.attrs)
	for _, attr := range attrs {
		level := h.partLevel(attr)
		if level == nil {
			child.attrs = append(child.attrs, attr)
			continue
		}
		child.part = attr.Value.String()
		child.level = level
	}
	return &child
}

// partLevel returns the level of the part that attr names, or nil if it names none.
func (h *handler) partLevel(attr slog.Attr) *slog.LevelVar {
	if attr.Key != partKey {
		return nil
	}
	return h.hub.levels[Part(attr.Value.String()).levelKey()]
}

func (h *handler) WithGroup(name string) slog.Handler {
	child := *h
	child.out = h.out.WithGroup(name)
	return &child
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	var details []string
	for _, attr := range h.attrs {
		details = append(details, formatAttr(attr))
	}
	for attr := range r.Attrs {
		details = append(details, formatAttr(attr))
	}
	h.hub.addLine(Line{
		Time:    r.Time,
		Level:   strings.ToLower(r.Level.String()),
		Part:    h.part,
		Message: display.Clip(r.Message, maxMessage),
		Details: strings.Join(details, " "),
	})
	return h.out.Handle(ctx, r)
}

// formatAttr returns KEY=VALUE, and quotes a value that could be misread.
func formatAttr(attr slog.Attr) string {
	value := attr.Value.String()
	needsQuotes := value == "" || strings.ContainsAny(value, ` "=`) || display.Printable(value) != value
	if needsQuotes {
		value = strconv.Quote(value)
	}
	return attr.Key + "=" + value
}
