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

// A Service is a target that reads from [HOST:]PORT.
type Service struct{ Target }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Service) UnmarshalText(text []byte) error {
	m, err := parseOne(strings.TrimSpace(string(text)))
	if err == nil && m.Local != 0 {
		err = fmt.Errorf("%q has a local port, which a service does not", text)
	}
	s.Target = m.Target
	return err
}

const serviceName = `[a-z][a-z0-9_-]{0,63}`

var (
	serviceShape = regexp.MustCompile(`^` + serviceName + `$`)
	serviceWord  = regexp.MustCompile(`^(\d+:)?(` + serviceName + `)$`)
)

// Check reports whether each name could be typed in place of a port.
func (s Services) Check() error {
	for name := range s {
		if !serviceShape.MatchString(name) {
			return hint.Wrap(fmt.Errorf("%q is not a valid service name", name), "use lower-case letters, digits and dashes, such as postgres")
		}
	}
	return nil
}

// Parse is like the function [Parse], but also reads [LOCAL:]NAME.
func (s Services) Parse(texts ...string) ([]Mapping, error) {
	list := words(texts)
	for i, word := range list {
		parts := serviceWord.FindStringSubmatch(strings.ToLower(word))
		if parts == nil {
			continue
		}
		service, ok := s[parts[2]]
		if !ok {
			next := spelling + "; or name it under [services] in tw.toml"
			if len(s) > 0 {
				next = "the nearest service is " + names.Nearest(parts[2], slices.Sorted(maps.Keys(s)))
			}
			return nil, hint.Wrap(fmt.Errorf("%q is neither a port nor a named service", word), next)
		}
		list[i] = parts[1] + service.String()
	}
	return Parse(list...)
}

// NameOf returns the first name that target has, or "".
func (s Services) NameOf(target Target) (first string) {
	for name, service := range s {
		if service.Target == target && (first == "" || name < first) {
			first = name
		}
	}
	return first
}
