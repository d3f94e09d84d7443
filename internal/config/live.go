package config

import (
	"bytes"
	"fmt"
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
	l.adopt(nil)
	l.good.AllowAccounts = []string{} // Until the file has been understood, any account may be one that it forbids.
	return l
}

// Get returns the settings as the file has them now. If the file cannot be used, it returns the last good settings,
// and why; if it has never been usable, those are the defaults, with no account allowed. The caller must not change
// their lists and maps.
func (l *Live) Get() (Settings, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	version := safefile.VersionOf(filepath.Join(l.dir, File), l.now())
	if l.loaded && version.Same(l.version) {
		return l.good, l.problem
	}
	text, err := l.read(l.dir)
	if err != nil {
		return l.good, err
	}
	l.version = version
	if !l.loaded || !bytes.Equal(text, l.text) {
		l.adopt(text)
	}
	l.loaded = true
	return l.good, l.problem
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
