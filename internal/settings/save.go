package settings

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/textfile"
)

// Save writes values, which maps keys to text, into tw.toml: all of them or none. Comments and other lines stay.
func Save(ctx context.Context, dir string, values map[string]string) error {
	return rewrite(ctx, dir, func(s *Settings, text string) (string, error) {
		for _, key := range slices.Sorted(maps.Keys(values)) {
			if err := s.Set(key, values[key], FromFile); err != nil {
				return "", hint.Misuse(fmt.Errorf("%s: %w", key, err))
			}
			literal := s.Get(key)
			if Kind(key) == reflect.String {
				literal = strconv.Quote(literal)
			}
			text = setLine(text, "", key, literal)
		}
		return text, nil
	})
}

// SaveService writes one named service into tw.toml. A nil service removes it.
func SaveService(ctx context.Context, dir, name string, service *ports.Service) error {
	return rewrite(ctx, dir, func(s *Settings, text string) (string, error) {
		if err := (ports.Services{name: {}}).Check(); err != nil {
			return "", hint.Misuse(err)
		}
		if service == nil {
			delete(s.Services, name)
			return setLine(text, "services", name, ""), nil
		}
		if s.Services == nil {
			s.Services = make(ports.Services)
		}
		s.Services[name] = *service
		literal := service.Short()
		if service.Host != ports.Loopback {
			literal = strconv.Quote(literal)
		}
		return setLine(text, "services", name, literal), nil
	})
}

// rewrite has edit change the settings and the text alike, and saves the text if it then reads as those settings.
func rewrite(ctx context.Context, dir string, edit func(*Settings, string) (string, error)) error {
	unlock, err := textfile.Lock(ctx, filepath.Join(dir, ".settings.lock"))
	if err != nil {
		return err
	}
	defer unlock()
	path := filepath.Join(dir, File)
	old, err := read(dir)
	if err != nil {
		return err
	}
	want, err := parse(dir, old)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	text, err := edit(&want, string(old))
	if err != nil {
		return err
	}
	if got, err := parse(dir, []byte(text)); err != nil || len(want.Differences(got)) > 0 {
		return hint.New(path+" has this setting in a form that tw does not rewrite", "change it there by hand")
	}
	return textfile.Replace(path, []byte(text))
}

var tableHeader = regexp.MustCompile(`^\s*\[+\s*([\w.-]+)\s*\]+\s*(#.*)?\s*$`)

// setLine gives key, in table, the value literal. An empty literal removes the key.
func setLine(text, table, key, literal string) string {
	newline := "\n"
	if strings.Contains(text, "\r\n") {
		newline = "\r\n"
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += newline
	}
	assignment := regexp.MustCompile(`^(\s*["']?` + regexp.QuoteMeta(key) + `["']?\s*=\s*)(?:"[^"]*"|'[^']*'|[^\s#]+)`)
	lines := slices.Collect(strings.Lines(text))
	in, end := "", -1 // the table that a line is in, and where the wanted one's last value ends
	if table == "" {
		end = 0
	}
	for i, line := range lines {
		if header := tableHeader.FindStringSubmatch(line); header != nil {
			in = header[1]
		}
		if trimmed := strings.TrimSpace(line); in != table || trimmed == "" || trimmed[0] == '#' {
			continue
		}
		if found := assignment.FindStringSubmatch(line); found != nil {
			if lines[i] = found[1] + literal + line[len(found[0]):]; literal == "" {
				lines[i] = ""
			}
			return strings.Join(lines, "")
		}
		end = i + 1
	}
	switch added := key + " = " + literal + newline; {
	case literal == "":
		return text
	case end < 0:
		return text + newline + "[" + table + "]" + newline + added
	default:
		return strings.Join(slices.Insert(lines, end, added), "")
	}
}
