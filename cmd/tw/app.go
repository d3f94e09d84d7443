package main

import (
	"cmp"
	"log/slog"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/wizard"
)

// An app is what every command has: the state folder, the settings and a log.
type app struct {
	dir      string
	json     bool
	flags    map[string]string // the settings that the command line gives
	settings config.Settings
	log      *slog.Logger
	identity string // --identity
	begun    bool   // the command line has been accepted
}

func (a *app) commonFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.StringVar(&a.dir, "dir", "", "the state `folder` (default: an installed service's, or tw in the user's configuration folder)")
	flags.BoolVar(&a.json, "json", false, "print results as JSON")
	settingFlags(flags, "log_level", "log_format")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		a.begun = true
		return a.load(cmd)
	}
}

// settingFlags declares a flag for each setting. load reads them.
func settingFlags(flags *pflag.FlagSet, keys ...string) {
	defaults := config.Defaults()
	for _, key := range keys {
		name, value, help := config.Flag(key), defaults.Get(key), config.Describe(key).Help
		switch config.Describe(key).Type {
		case config.Bool:
			flags.Bool(name, value == "true", help)
		case config.List:
			flags.StringSlice(name, nil, help)
		case config.Number:
			n, _ := strconv.Atoi(value)
			flags.Int(name, n, help)
		default:
			flags.String(name, value, help)
		}
		flags.Lookup(name).Annotations = map[string][]string{"setting": {key}}
	}
}

func (a *app) load(cmd *cobra.Command) (err error) {
	flags := cmd.Flags()
	if flags.Changed("dir") && a.dir == "" {
		return hint.Misuse(hint.New("--dir is empty", "name a folder, or leave the flag out"))
	}
	if !needsFolder(cmd) {
		a.dir = ""
	} else if err := a.enterFolder(cmd); err != nil {
		return err
	}
	a.flags = make(map[string]string)
	flags.Visit(func(f *pflag.Flag) {
		for _, key := range f.Annotations["setting"] {
			a.flags[key] = f.Value.String()
			if list, ok := f.Value.(pflag.SliceValue); ok {
				a.flags[key] = strings.Join(list.GetSlice(), ",")
			}
		}
	})
	if a.settings, err = config.Load(config.Sources{Dir: a.dir, Flags: a.flags}); err != nil {
		return err
	}
	a.log = logging.New(os.Stderr, a.settings)
	return nil
}

// needsFolder is false for the commands that must work with no home folder, and whatever is wrong with a tw.toml.
func needsFolder(cmd *cobra.Command) bool {
	words := strings.Fields(cmd.CommandPath())
	return len(words) > 1 && !slices.Contains([]string{"service", "version", "completion", "help"}, words[1]) && cmd.Name() != "man-pages"
}

func (a *app) enterFolder(cmd *cobra.Command) error {
	if a.dir = cmp.Or(a.dir, os.Getenv("TW_DIR"), serviceFolder(cmd)); a.dir == "" {
		base, err := os.UserConfigDir()
		if err != nil {
			return hint.Wrap(err, "name a state folder with --dir")
		}
		a.dir = filepath.Join(base, "tw")
	}
	_, err := service.Enter(a.dir)
	return err
}

// operator names whoever runs this command, for the audit trail.
func operator() string {
	if name := os.Getenv("SUDO_USER"); name != "" {
		return name
	}
	if u, err := user.Current(); err == nil {
		return u.Username
	}
	return "uid " + strconv.Itoa(os.Getuid())
}

// withAccess makes a command's body of run, which is given the server's folder.
func (a *app) withAccess(run func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		acc, err := serverdir.Open(cmd.Context(), a.dir)
		if err != nil {
			return err
		}
		defer acc.Close()
		cmd.SetContext(audit.WithActor(cmd.Context(), operator()+" (command line)"))
		return run(cmd, acc, args)
	}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// terminal returns where to ask questions. If nobody could answer them, it names the flags that would.
func terminal(missing ...string) (wizard.Terminal, error) {
	if !isTerminal(os.Stdin) || !isTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
		return wizard.Terminal{}, hint.Misuse(hint.New("there is no terminal to ask on", "add "+strings.Join(missing, " and ")))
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
