// Package service installs tw under the system's service manager. Each step is data first, so that it can be
// printed. No unit or command holds a secret: those are in the service's state folder.
package service

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Role is the command that a service runs.
type Role string

// The roles.
const (
	Relay   Role = "relay"
	Serve   Role = "serve"
	Connect Role = "connect"
)

// Roles lists them all.
var Roles = []Role{Relay, Serve, Connect}

func (r Role) dir() string { return Systems[Native()](r, "").Dir }

// Name is that of the service, its account and its folder.
func (r Role) Name() string { return "tw-" + string(r) }

// A Plan is how one system runs one role.
type Plan struct {
	Dir      string // the state folder
	Binary   string
	UnitPath string // empty where the manager keeps no file
	Unit     string

	// Commands, of which a first word "-" means that it may fail. Install ends with the service restarted.
	// Forget follows the removal of the unit.
	Prepare, Install, Uninstall, Forget, Start, Stop [][]string
}

// Systems has each service manager by its name. binary is where tw is now.
var Systems = map[string]func(role Role, binary string) Plan{"systemd": systemd, "launchd": launchd, "windows": windows}

// Native names this machine's service manager.
func Native() string {
	switch runtime.GOOS {
	case "darwin":
		return "launchd"
	case "windows":
		return "windows"
	}
	return "systemd"
}

// rooted puts a system's path beneath TW_ROOT, which is for building an image.
func rooted(path string) string { return os.Getenv("TW_ROOT") + path }

// arguments returns those that a service runs tw with.
func arguments(role Role, dir string) []string {
	if role == Connect {
		return []string{string(role), "--all", "--dir", dir}
	}
	return []string{string(role), "--dir", dir}
}

// Folder returns the state folder of the first of the roles that has one which this account may enter, or "".
func Folder(roles ...Role) string {
	for _, role := range roles {
		if _, err := os.Stat(role.dir() + string(filepath.Separator) + "."); err == nil {
			return role.dir()
		}
	}
	return ""
}

// Run runs commands in turn.
func Run(ctx context.Context, commands [][]string) error {
	for _, words := range commands {
		optional := words[0] == "-"
		if optional {
			words = words[1:]
		}
		if said, err := exec.CommandContext(ctx, words[0], words[1:]...).CombinedOutput(); err != nil && !optional {
			return hint.Wrap(fmt.Errorf("%s: %w: %s", strings.Join(words, " "), err, strings.TrimSpace(string(said))),
				"it takes root, and "+Native()+"; the service's log may say more")
		}
	}
	return nil
}

// Place writes the unit, and copies the running binary to where the service can read it.
func (p Plan) Place(binary string) error {
	if binary != p.Binary {
		content, err := os.ReadFile(binary)
		if err != nil {
			return err
		}
		if err := place(p.Binary, content, 0o755); err != nil {
			return err
		}
	}
	if p.UnitPath == "" {
		return nil
	}
	return place(p.UnitPath, []byte(p.Unit), 0o644)
}

// place writes beside path and renames, since a binary that is running cannot be written to.
func place(path string, content []byte, mode os.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil { //nolint:gosec // a system folder
		return err
	}
	if err := os.WriteFile(path+".new", content, mode); err != nil {
		return err
	}
	if err := os.Chmod(path+".new", mode); err != nil { // whatever the umask
		return err
	}
	return os.Rename(path+".new", path)
}

// Remove stops the service and removes its unit. The folder and the binary stay.
func (p Plan) Remove(ctx context.Context) error {
	if err := Run(ctx, p.Uninstall); err != nil || p.UnitPath == "" {
		return err
	}
	if err := os.Remove(p.UnitPath); err != nil && !errors.Is(err, fs.ErrNotExist) { // a package's unit is elsewhere
		return err
	}
	return Run(ctx, p.Forget)
}
