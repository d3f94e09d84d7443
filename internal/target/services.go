package target

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// Services are targets that the operator has named.
type Services map[string]Service

// A Service is a target as the settings file has it: [HOST:]PORT.
type Service struct{ Target }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Service) UnmarshalText(text []byte) error {
	m, err := parseMapping(strings.TrimSpace(string(text)))
	if err != nil {
		return err
	}
	if m.Local != 0 {
		return fmt.Errorf("%q has a local port, which a service does not", text)
	}
	s.Target = m.Target
	return nil
}

const serviceName = `[a-z][a-z0-9_-]{0,63}`

var (
	serviceNamePattern = regexp.MustCompile(`^` + serviceName + `$`)

	// serviceMappingPattern captures the parts of [LOCAL:]NAME. The local port keeps its colon.
	serviceMappingPattern = regexp.MustCompile(`^(\d+:)?(` + serviceName + `)$`)
)

// Check returns an error unless every name could be typed in place of a port.
func (s Services) Check() error {
	for name := range s {
		if !serviceNamePattern.MatchString(name) {
			return hint.Wrap(fmt.Errorf("%q is not a valid service name", name),
				"use lower-case letters, digits and dashes, such as postgres")
		}
	}
	return nil
}

// Parse is like the function [Parse], but also reads [LOCAL:]NAME.
func (s Services) Parse(texts ...string) ([]Mapping, error) {
	words := splitWords(texts)
	for i, word := range words {
		match := serviceMappingPattern.FindStringSubmatch(strings.ToLower(word))
		if match == nil {
			continue
		}
		localPrefix := match[1]
		name := match[2]
		named, ok := s[name]
		if !ok {
			return nil, hint.Wrap(fmt.Errorf("%q is neither a port nor a named service", word), s.unknownNameHint(name))
		}
		words[i] = localPrefix + named.String()
	}
	return Parse(words...)
}

func (s Services) unknownNameHint(name string) string {
	if len(s) == 0 {
		return syntaxHint + "; or name it under [services] in tw.toml"
	}
	return "the nearest service is " + names.Nearest(name, slices.Sorted(maps.Keys(s)))
}

// NameOf returns the name of target, or "" if it has none. Of several names, it returns the one that sorts first.
func (s Services) NameOf(target Target) string {
	first := ""
	for name, named := range s {
		if named.Target != target {
			continue
		}
		if first == "" || name < first {
			first = name
		}
	}
	return first
}
