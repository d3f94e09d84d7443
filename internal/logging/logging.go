// Package logging makes a process's slog logger: a level for each part that can change while it runs, and a tail of
// recent lines for the dashboard.
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Part is a piece of a process that has a level of its own.
type Part string

// The parts.
const (
	SSH       Part = "ssh"
	Relay     Part = "relay"
	Dashboard Part = "dashboard"
)

const (
	partKey  = "part"
	levelKey = "log_level"
	tailSize = 1000
)

// For returns the logger of one part. A nil log gives one that discards.
func For(log *slog.Logger, part Part) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log.With(partKey, string(part))
}

// Problem returns the attributes that report err, with its hint if it has one.
func Problem(err error) []any {
	if next := hint.Of(err); next != "" {
		return []any{"problem", err, "hint", next}
	}
	return []any{"problem", err}
}

// A Hub is what the loggers of one process share.
type Hub struct {
	levels map[string]*slog.LevelVar // by setting; each in force, whether set or inherited
	log    *slog.Logger

	mu    sync.Mutex
	words map[string]string // by setting, as they were set
	tail  [tailSize]Line
	last  int64
}

// A Line is one log record as text.
type Line struct {
	ID      int64     `json:"id"`
	Time    time.Time `json:"time"`
	Level   string    `json:"level"`
	Part    string    `json:"part"`
	Message string    `json:"message"`
	Details string    `json:"details"`
}

// LevelKeys returns the settings that are levels: the overall one, and then each part's.
func LevelKeys() []string {
	return []string{levelKey, levelKey + "_" + string(SSH), levelKey + "_" + string(Relay), levelKey + "_" + string(Dashboard)}
}

// New returns a logger that writes to w, in the format and at the levels of s.
func New(w io.Writer, s config.Settings) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if text, ok := a.Value.Any().(fmt.Stringer); ok && a.Value.Kind() != slog.KindTime {
			return slog.String(a.Key, text.String())
		}
		return a
	}}
	var out slog.Handler = slog.NewTextHandler(w, options)
	if s.LogFormat == "json" {
		out = slog.NewJSONHandler(w, options)
	}
	hub := &Hub{levels: make(map[string]*slog.LevelVar), words: make(map[string]string)}
	for _, key := range LevelKeys() {
		hub.levels[key], hub.words[key] = new(slog.LevelVar), s.Get(key)
	}
	hub.inherit()
	hub.log = slog.New(&handler{hub: hub, out: out, level: hub.levels[levelKey]})
	return hub.log
}

// HubOf returns the hub of a logger that descends from [New]. For any other, it returns a hub that nothing logs to.
func HubOf(log *slog.Logger) *Hub {
	if h, ok := log.Handler().(*handler); ok {
		return h.hub
	}
	return HubOf(New(io.Discard, config.Defaults()))
}

// inherit gives each part that has no level of its own the overall one.
func (h *Hub) inherit() {
	for key, level := range h.levels {
		if level.UnmarshalText([]byte(h.words[key])) != nil {
			_ = level.UnmarshalText([]byte(h.words[levelKey])) // settings has checked it
		}
	}
}

// Level returns the value of one of the [LevelKeys] that is in force.
func (h *Hub) Level(key string) string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.words[key]
}

// Set changes a level at once, and logs that it has, whatever the level. It ignores keys that are not levels.
func (h *Hub) Set(key, word string) {
	h.mu.Lock()
	old, isLevel := h.words[key]
	if isLevel {
		h.words[key] = word
		h.inherit()
	}
	h.mu.Unlock()
	if isLevel && old != word {
		record := slog.NewRecord(time.Now(), slog.LevelInfo, "log level changed", 0)
		record.Add("setting", key, "from", old, "to", word)
		_ = h.log.Handler().Handle(context.Background(), record) // there is nowhere to report a failure to log
	}
}

// Tail returns the recent lines whose ID is above after, oldest first.
func (h *Hub) Tail(after int64) (lines []Line) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for id := max(after, h.last-tailSize, 0) + 1; id <= h.last && id > 0; id++ {
		lines = append(lines, h.tail[id%tailSize])
	}
	return lines
}

type handler struct {
	hub   *Hub
	out   slog.Handler
	level *slog.LevelVar
	part  string
	attrs []slog.Attr
}

func (h *handler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level.Level() }

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	child := *h
	child.out, child.attrs = h.out.WithAttrs(attrs), slices.Clip(h.attrs)
	for _, a := range attrs {
		if level := h.hub.levels[levelKey+"_"+a.Value.String()]; a.Key == partKey && level != nil {
			child.part, child.level = a.Value.String(), level
		} else {
			child.attrs = append(child.attrs, a)
		}
	}
	return &child
}

func (h *handler) WithGroup(name string) slog.Handler {
	child := *h
	child.out = h.out.WithGroup(name)
	return &child
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	var details []string
	add := func(a slog.Attr) bool {
		text := a.Value.String()
		if text == "" || strings.ContainsAny(text, ` "=`) || display.Printable(text) != text {
			text = strconv.Quote(text)
		}
		details = append(details, a.Key+"="+text)
		return true
	}
	for _, a := range h.attrs {
		add(a)
	}
	r.Attrs(add)
	line := Line{Time: r.Time, Level: strings.ToLower(r.Level.String()), Part: h.part, Message: display.Clip(r.Message, 500), Details: strings.Join(details, " ")}

	h.hub.mu.Lock()
	h.hub.last++
	line.ID = h.hub.last
	h.hub.tail[line.ID%tailSize] = line
	h.hub.mu.Unlock()
	return h.out.Handle(ctx, r)
}
