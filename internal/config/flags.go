package config

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// MergeFlags returns the [Sources.Flags] for a role's Config, which gives settings in two ways: in its Settings map,
// and in typed fields. fields has the text of each typed field under the key of its setting, and an empty text means
// that the field was not given. Giving a setting in both ways is an error. Neither map is changed.
func MergeFlags(settings, fields map[string]string) (map[string]string, error) {
	flags := make(map[string]string)
	maps.Copy(flags, settings)
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		text := fields[key]
		if text == "" {
			continue
		}
		if _, given := settings[key]; given {
			return nil, fmt.Errorf("the setting %s is given twice: in its own field and in Settings", key)
		}
		flags[key] = text
	}
	return flags, nil
}

// BoolText returns a field's text for [MergeFlags]. False means that the field was not given.
func BoolText(b bool) string {
	if !b {
		return ""
	}
	return "true"
}

// NumberText returns a field's text for [MergeFlags]. Zero means that the field was not given.
func NumberText(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// DurationText returns a field's text for [MergeFlags]. Zero means that the field was not given.
func DurationText(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return d.String()
}

// ListText returns a field's text for [MergeFlags]. An empty list means that the field was not given.
func ListText(items []string) string { return strings.Join(items, ",") }
