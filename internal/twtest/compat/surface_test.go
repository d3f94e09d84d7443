package compat

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

var record = flag.Bool("record", false, "write the list of the newest release, from its own binary")

func TestReleasedSurfaceRemains(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the scenario has stand-ins for systemd, and for no other service manager")
	}
	t.Parallel()
	all := releases(t)
	if *record {
		newest := all[len(all)-1]
		lines := slices.Sorted(maps.Keys(observe(t, newest.binary(t))))
		twtest.Write(t, newest.surfaceFile(), strings.Join(lines, "\n")+"\n")
		return
	}
	// A test that fails shows the log of each of its processes. The subtest keeps those from burying what is gone.
	var today surface
	if !t.Run("scenario", func(t *testing.T) { today = observe(t, currentBinary(t)) }) {
		return
	}
	for _, r := range all {
		for line := range strings.Lines(twtest.Read(t, r.surfaceFile())) {
			fact := strings.TrimSpace(line)
			if !today[fact] {
				t.Errorf("gone since release %s: %s", r, fact)
			}
		}
	}
}

func (r release) surfaceFile() string { return "testdata/surface-" + r.String() + ".txt" }

// A surface is a set of facts about a binary on which a script could depend, each as one line of text.
type surface map[string]bool

func observe(t *testing.T, binary string) surface {
	s := surface{}
	s.addCommands(newWorld(t).machine(binary, "state"))
	s.addSettings(newWorld(t).machine(binary, "state"))
	runScenario(newWorld(t), binary, s)
	return s
}

func (s surface) add(format string, args ...any) { s[fmt.Sprintf(format, args...)] = true }

// addJSON adds the path and the type of every value in a stream of JSON documents.
func (s surface) addJSON(t *testing.T, source, documents string) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(documents))
	for {
		var value any
		err := decoder.Decode(&value)
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			t.Fatalf("%s: %v in:\n%s", source, err, documents)
		}
		s.addValue(source, "$", value)
	}
}

func (s surface) addValue(source, path string, value any) {
	kind := "null"
	switch value := value.(type) {
	case map[string]any:
		kind = "object"
		for key, member := range value {
			s.addValue(source, path+"."+key, member)
		}
	case []any:
		kind = "array"
		for _, element := range value {
			s.addValue(source, path+"[]", element)
		}
	case string:
		kind = "string"
	case float64:
		kind = "number"
	case bool:
		kind = "boolean"
	}
	s.add("json %s: %s %s", source, path, kind)
}

var (
	manSynopsis = regexp.MustCompile(`SYNOPSIS\n\\fB(tw(?: [a-z][a-z-]*)*?)(?: [^a-z]| \w+\||\\fP)`)
	manFlag     = regexp.MustCompile(`(?m)^(?:\\fB(-\w)\\fP, )?\\fB(--[\w-]+)\\fP(.*)$`)
)

// addCommands reads commands and flags from the manual pages. Unlike --help, those show the type of every flag, by
// the way in which they write its default.
func (s surface) addCommands(m machine) {
	m.run("export", "man-pages", "man")
	for _, entry := range twtest.Must(os.ReadDir(m.path("man"))) {
		page := twtest.Read(m.t, filepath.Join(m.path("man"), entry.Name()))
		command := manSynopsis.FindStringSubmatch(page)[1]
		s.add("command %s", command)
		for _, match := range manFlag.FindAllStringSubmatch(page, -1) {
			s.add("flag %s: %s %s", command, match[2], flagType(match[3]))
			if match[1] != "" {
				s.add("flag %s: %s is %s", command, match[1], match[2])
			}
		}
	}
	twtest.Contains(m.t, m.run("help", "create", "user"), "--port") // the one command with no page
}

func flagType(defaultValue string) string {
	switch {
	case strings.HasPrefix(defaultValue, "[="):
		return "boolean"
	case strings.HasPrefix(defaultValue, "=["):
		return "list"
	case strings.HasPrefix(defaultValue, `="`):
		return "string"
	default:
		return "number"
	}
}

var (
	metricType  = regexp.MustCompile(`(?m)^# TYPE (tw_\w+) (\w+)$`)
	metricLabel = regexp.MustCompile(`(?m)^(tw_\w+)\{(.*)\}`)
	labelName   = regexp.MustCompile(`(\w+)="[^"]*"`)
)

// addMetrics adds the name, the type and the labels of each of tw's own metrics.
func (s surface) addMetrics(exposition string) {
	for _, match := range metricType.FindAllStringSubmatch(exposition, -1) {
		s.add("metric %s: %s", match[1], match[2])
	}
	for _, match := range metricLabel.FindAllStringSubmatch(exposition, -1) {
		for _, label := range labelName.FindAllStringSubmatch(match[2], -1) {
			s.add("metric %s: label %s", match[1], label[1])
		}
	}
}
