package dashboard

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A setting is one that the dashboard can change.
type setting struct {
	Key            string        `json:"key"`
	Value          string        `json:"value"`
	Help           string        `json:"help"`
	Choices        []string      `json:"choices,omitempty"`
	Origin         config.Origin `json:"origin,omitempty"`
	NeedsRestart   bool          `json:"needs_restart"`
	RestartPending bool          `json:"restart_pending"`
}

func (s setting) isLevel() bool { return slices.Contains(logging.LevelKeys(), s.Key) }

// overruled names what takes precedence over tw.toml for this setting, or is empty.
func (s setting) overruled() string {
	switch s.Origin {
	case config.FromFlag:
		return "--" + config.Flag(s.Key)
	case config.FromEnv:
		return config.Variable(s.Key)
	default:
		return ""
	}
}

func (d *Dashboard) settings() (list []setting) {
	now := d.access.Settings.Get()
	for _, described := range config.All {
		key := described.Key
		if !described.Page {
			continue
		}
		s := setting{
			Key: key, Value: now.Get(key), Help: described.Help, Choices: described.Choices(), Origin: now.Origins[key],
			NeedsRestart: !described.Live,
		}
		s.RestartPending = s.NeedsRestart && s.Value != d.started.Get(key)
		if s.isLevel() {
			s.Value = d.hub.Level(key)
		} else if described.Type == config.Bool {
			s.Choices = []string{"true", "false"}
		}
		list = append(list, s)
	}
	return list
}

// settingsWarnings returns what every page says until it is dealt with.
func (d *Dashboard) settingsWarnings() (warnings []notice) {
	if err := d.access.Settings.Problem(); err != nil {
		warnings = append(warnings, notice{bad, sentence(err.Error()), "The last good settings stay in force until the file is mended."})
	}
	waiting := slices.DeleteFunc(d.started.Differences(d.access.Settings.Get()), func(key string) bool { return config.Describe(key).Live })
	if len(waiting) > 0 {
		warnings = append(warnings, notice{warning, "Restart tw serve to apply " + strings.Join(waiting, ", ") + ".", ""})
	}
	return warnings
}

// changeSettings saves those of values that are new, and says what came of it. A level takes effect at once, even
// over a flag; any other setting that a flag or variable overrules is refused.
func (d *Dashboard) changeSettings(ctx context.Context, values map[string]string) (notice, error) {
	var said, caveats []string
	known, trial := d.settings(), config.Defaults()
	for _, key := range slices.Sorted(maps.Keys(values)) {
		i := slices.IndexFunc(known, func(s setting) bool { return s.Key == key })
		if i < 0 {
			return notice{}, hint.Misuse(hint.Wrap(fmt.Errorf("%q cannot be changed here", key), "see which can at /api/v1/settings"))
		}
		if err := trial.Set(key, values[key], config.FromFile); err != nil {
			return notice{}, hint.Misuse(fmt.Errorf("%s: %w", key, err))
		}
		s := known[i]
		switch values[key] = trial.Get(key); {
		case values[key] == s.Value:
			delete(values, key)
			continue
		case s.overruled() != "" && !s.isLevel():
			return notice{}, statusError{http.StatusConflict, hint.New(key+" is set by "+s.overruled(), "start the server without that")}
		case s.overruled() != "":
			caveats = append(caveats, "At the next start, "+s.overruled()+" overrules it if it is given again.")
		}
		when := "is now"
		if s.NeedsRestart {
			when = "will be"
		}
		said = append(said, fmt.Sprintf("%s %s %q", key, when, values[key]))
	}
	if len(values) == 0 {
		return notice{Tone: neutral, Text: "Nothing has changed."}, nil
	}
	if err := d.access.Settings.Save(ctx, values); err != nil {
		return notice{}, err
	}
	for key, value := range values {
		d.hub.Set(key, value)
	}
	return notice{good, strings.Join(said, "; ") + ".", strings.Join(append([]string{"It is saved in tw.toml."}, caveats...), " ")}, nil
}

func (d *Dashboard) listSettings(*http.Request) (scroll[setting], error) {
	return scroll[setting]{Items: d.settings()}, nil
}

func (d *Dashboard) apiChangeSettings(r *http.Request) (scroll[setting], error) {
	raw, err := readJSON[map[string]json.RawMessage](r)
	values := make(map[string]string)
	for key, value := range raw {
		values[key] = textOf(value)
	}
	if err == nil {
		_, err = d.changeSettings(r.Context(), values)
	}
	return scroll[setting]{Items: d.settings()}, err
}

// textOf returns a JSON string's text, and any other value as it was written, so that false and "false" are alike.
func textOf(value json.RawMessage) (text string) {
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return text
}

func (d *Dashboard) showLogs(w http.ResponseWriter, r *http.Request) error {
	levels := slices.DeleteFunc(d.settings(), func(s setting) bool { return !s.isLevel() })
	return render(w, r, http.StatusOK, logsPage(d.frame(r, "/logs"), levels))
}

func (d *Dashboard) showSettings(w http.ResponseWriter, r *http.Request) error {
	return render(w, r, http.StatusOK, settingsPage(d.frame(r, "/settings"), slices.DeleteFunc(d.settings(), setting.isLevel), d.services()))
}

func (d *Dashboard) submitSettings(w http.ResponseWriter, r *http.Request) error {
	if err := readForm(r); err != nil {
		return err
	}
	values, back := make(map[string]string), "/settings"
	for key := range r.PostForm {
		if values[key] = r.PostForm.Get(key); (setting{Key: key}).isLevel() {
			back = "/logs"
		}
	}
	said, err := d.changeSettings(r.Context(), values)
	return conclude(w, r, back, said, err)
}
