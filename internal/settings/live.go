package settings

import (
	"bytes"
	"fmt"
	"sync"
)

// An Override is a value that a process was given by a flag or its environment.
type Override struct {
	Key, Value string
	Origin     Origin
}

// Overrides returns the values that did not come from tw.toml, and the fixed ones, without those that may hold a password.
func (s *Settings) Overrides() (list []Override) {
	for _, key := range Keys() {
		if origin := s.Origins[key]; Has(key, "fixed") || origin != "" && origin != FromFile && !Has(key, "secret") {
			list = append(list, Override{key, s.Get(key), origin})
		}
	}
	return list
}

// Differences returns the keys whose value is another in other.
func (s *Settings) Differences(other Settings) (keys []string) {
	for _, key := range Keys() {
		if s.Get(key) != other.Get(key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// Live follows tw.toml, beneath fixed overrides.
type Live struct {
	dir       string
	overrides []Override

	mu      sync.Mutex
	text    []byte
	good    Settings
	problem error // with text
}

// NewLive returns the settings of dir.
func NewLive(dir string, overrides []Override) *Live {
	l := &Live{dir: dir, overrides: overrides}
	l.adopt(nil)
	return l
}

// Get reads the file afresh. If it cannot be used, Get returns the last good settings, and why.
// The caller must not change their lists and maps.
func (l *Live) Get() (Settings, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	text, err := read(l.dir)
	if err != nil {
		return l.good, err
	}
	if !bytes.Equal(text, l.text) {
		l.adopt(text)
	}
	return l.good, l.problem
}

func (l *Live) adopt(text []byte) {
	s, err := parse(l.dir, text)
	if l.text, l.problem = text, nil; err != nil {
		l.problem = fmt.Errorf("%s: %w", File, err)
		return
	}
	for _, o := range l.overrides {
		_ = s.Set(o.Key, o.Value, o.Origin) // it passed when it was given
	}
	l.good = s
}
