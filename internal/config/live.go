package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/state/safefile"
)

// An Override is a value that a process was given by a flag or its environment.
type Override struct {
	Key    string
	Value  string
	Origin Origin
}

// Overrides returns what other processes need in order to go by the same settings: the values that did not come from
// tw.toml, and the fixed ones. It leaves out those that may hold a password.
func (s *Settings) Overrides() []Override {
	var list []Override
	for _, setting := range All {
		origin := s.Origins[setting.Key]
		overridden := origin == FromFlag || origin == FromEnv
		if setting.fixed || overridden && !setting.secret {
			list = append(list, Override{Key: setting.Key, Value: s.Get(setting.Key), Origin: origin})
		}
	}
	return list
}

// timestampStep is the coarsest step in which a file system records times. Two writes within it may leave one
// modification time, so a file that young is read again even if it looks the same.
const timestampStep = 2 * time.Second

// Live follows tw.toml, beneath fixed overrides. It reads the file once for each change.
type Live struct {
	dir       string
	overrides []Override

	mu      sync.Mutex
	settled bool        // The last read succeeded, and a later write cannot leave the file looking like seen.
	seen    fs.FileInfo // This is the file as it was last read, or nil if there was none.
	text    []byte
	good    Settings
	problem error // This is why text cannot be used.
}

// NewLive returns the settings of dir.
func NewLive(dir string, overrides []Override) *Live {
	l := &Live{dir: dir, overrides: overrides}
	l.adopt(nil)
	return l
}

// Get returns the settings as the file has them now. If the file cannot be used, it returns the last good settings,
// and why. The caller must not change their lists and maps.
func (l *Live) Get() (Settings, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	info, err := os.Stat(filepath.Join(l.dir, File))
	known := err == nil || errors.Is(err, fs.ErrNotExist)
	if known && l.settled && safefile.Unchanged(l.seen, info) {
		return l.good, l.problem
	}

	l.settled = false
	text, err := read(l.dir)
	if err != nil {
		return l.good, err
	}
	l.seen = info
	l.settled = known && (info == nil || time.Since(info.ModTime()) > timestampStep)
	if !bytes.Equal(text, l.text) {
		l.adopt(text)
	}
	return l.good, l.problem
}

// Invalidate makes the next Get read the file. It is for a watcher, which also sees a write that keeps the file's
// size and time.
func (l *Live) Invalidate() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settled = false
}

// adopt makes text the present version of the file. The caller holds l.mu, or has not shared l yet.
func (l *Live) adopt(text []byte) {
	l.text = text
	s, err := parse(l.dir, text)
	if err != nil {
		l.problem = fmt.Errorf("%s: %w", File, err)
		return
	}
	for _, o := range l.overrides {
		_ = s.Set(o.Key, o.Value, o.Origin) // It passed when it was given.
	}
	l.good = s
	l.problem = nil
}
