package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/hint"
	"github.com/tw-tunnel/tw/internal/settings"
	"github.com/tw-tunnel/tw/wizard"
)

// An app is what every command has: the state folder, the settings and a log.
type app struct {
	dir      string
	json     bool
	settings settings.Settings
	log      *slog.Logger
	begun    bool // the command line has been accepted
}

func (a *app) commonFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.StringVar(&a.dir, "dir", "", "the state `folder` (default: tw in the user's configuration folder)")
	flags.BoolVar(&a.json, "json", false, "print results as JSON")
	settingFlags(flags, "log_level", "log_format")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		a.begun = true
		return a.load(cmd.Flags())
	}
}

// settingFlags declares a flag for each setting. load reads them.
func settingFlags(flags *pflag.FlagSet, keys ...string) {
	defaults := settings.Defaults()
	for _, key := range keys {
		name, value, help := settings.Flag(key), defaults.Get(key), settings.Help(key)
		switch settings.Kind(key) {
		case reflect.Bool:
			flags.Bool(name, value == "true", help)
		case reflect.Slice:
			flags.StringSlice(name, nil, help)
		default:
			flags.String(name, value, help)
		}
		flags.Lookup(name).Annotations = map[string][]string{"setting": {key}}
	}
}

func (a *app) load(flags *pflag.FlagSet) (err error) {
	if flags.Changed("dir") && a.dir == "" {
		return usage(hint.New("--dir is empty", "name a folder, or leave the flag out"))
	}
	if a.dir = cmp.Or(a.dir, os.Getenv("TW_DIR")); a.dir == "" {
		base, err := os.UserConfigDir()
		if err != nil {
			return hint.Wrap(err, "name a state folder with --dir")
		}
		a.dir = filepath.Join(base, "tw")
	}
	if a.settings, err = settings.Load(a.dir); err != nil {
		return err
	}
	flags.Visit(func(f *pflag.Flag) {
		text := f.Value.String()
		if list, ok := f.Value.(pflag.SliceValue); ok {
			text = strings.Join(list.GetSlice(), ",")
		}
		for _, key := range f.Annotations["setting"] {
			if bad := a.settings.Set(key, text, settings.FromFlag); bad != nil {
				err = usage(fmt.Errorf("--%s: %w", f.Name, bad))
			}
		}
	})
	a.log = newLogger(a.settings)
	return err
}

func newLogger(s settings.Settings) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(s.LogLevel)) // settings has checked it
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if text, ok := a.Value.Any().(fmt.Stringer); ok && a.Value.Kind() != slog.KindTime {
			return slog.String(a.Key, text.String())
		}
		return a
	}}
	if s.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

// withAccess makes a command's body of run, which is given the server's folder.
func (a *app) withAccess(run func(cmd *cobra.Command, acc *access.Access, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		acc, err := access.Open(cmd.Context(), a.dir)
		if err != nil {
			return err
		}
		defer acc.Close()
		return run(cmd, acc, args)
	}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// terminal returns where to ask questions. If nobody could answer them, it names the flags that would.
func terminal(missing ...string) (wizard.Terminal, error) {
	if !isTerminal(os.Stdin) || !isTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
		return wizard.Terminal{}, usage(hint.New("there is no terminal to ask on", "add "+strings.Join(missing, " and ")))
	}
	return wizard.Terminal{In: os.Stdin, Out: os.Stderr}, nil
}

// dirFlag returns what another command needs in order to use the same folder, with a blank in front.
func dirFlag(cmd *cobra.Command) string {
	if f := cmd.Flag("dir"); f.Changed {
		return " --dir " + shellWord(f.Value.String())
	}
	return ""
}
