package config

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/state/safefile"
)

// maxReads is how often [Live.Get] reads a file that keeps changing, before it goes by the last good one.
const maxReads = 3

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

// Live follows tw.toml, beneath fixed overrides. It reads the file once for each change.
type Live struct {
	dir       string
	overrides []Override
	now       func() time.Time
	read      func(dir string) ([]byte, error)

	mu      sync.Mutex
	loaded  bool             // loaded says that the file has been read, or found missing, at least once.
	version safefile.Version // version is that of text.
	text    []byte
	good    Settings
	problem error // problem is why text cannot be used.
}

// NewLive returns the settings of dir.
func NewLive(dir string, overrides []Override) *Live {
	l := &Live{dir: dir, overrides: overrides, now: time.Now, read: read}
	l.good, _ = l.parse(nil)          // An empty file has no mistake.
	l.good.AllowAccounts = []string{} // Until the file has been understood, any account may be one that it forbids.
	return l
}

// Get returns the settings as the file has them now. If the file cannot be used, it returns the last good settings,
// and why; if it has never been usable, those are the defaults, with no account allowed. The caller must not change
// their lists and maps.
//
// A text that may be only half saved counts once it has stood for [filewatch.Debounce], and Get blocks for that long.
func (l *Live) Get() (Settings, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	path := filepath.Join(l.dir, File)
	for range maxReads {
		version := safefile.VersionOf(path, l.now())
		if l.loaded && version.Same(l.version) {
			break
		}
		info, _ := os.Stat(path) // It is nil for a missing file.
		text, err := l.read(l.dir)
		if err != nil {
			return l.good, err
		}
		if l.loaded && bytes.Equal(text, l.text) {
			l.version = version
			break
		}
		next, err := l.parse(text)
		if err == nil && l.mayBeHalfSaved(next, info) && !staysUnchanged(path, info) {
			continue
		}
		if err == nil {
			l.good = next
		}
		l.loaded = true
		l.version = version
		l.text = text
		l.problem = err
		break
	}
	return l.good, l.problem
}

// parse returns the settings that text has, beneath the overrides.
func (l *Live) parse(text []byte) (Settings, error) {
	s, err := parse(l.dir, text)
	if err != nil {
		return Settings{}, fmt.Errorf("%s: %w", File, err)
	}
	for _, o := range l.overrides {
		_ = s.Set(o.Key, o.Value, o.Origin) // It passed when it was given.
	}
	return s, nil
}

// mayBeHalfSaved reports whether next lacks a setting of the last good file, or allows a further account. At the first
// reading there is nothing to compare, and only a file that has just been emptied is in doubt. The caller holds l.mu.
func (l *Live) mayBeHalfSaved(next Settings, info os.FileInfo) bool {
	if !l.loaded {
		return info != nil && info.Size() == 0 && l.now().Sub(info.ModTime()) < filewatch.Debounce
	}
	for key := range l.good.Origins {
		if next.Origins[key] == "" {
			return true
		}
	}
	if next.AllowAccounts == nil {
		return l.good.AllowAccounts != nil
	}
	isNew := func(account string) bool { return !slices.Contains(l.good.AllowAccounts, account) }
	return slices.ContainsFunc(next.AllowAccounts, isNew)
}

// staysUnchanged reports whether a file stays as info describes it for [filewatch.Debounce].
func staysUnchanged(path string, info os.FileInfo) bool {
	const steps = 20
	for range steps {
		time.Sleep(filewatch.Debounce / steps)
		now, _ := os.Stat(path) // It is nil for a missing file.
		if !safefile.Unchanged(info, now) {
			return false
		}
	}
	return true
}
