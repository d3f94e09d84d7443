// Package service installs tw under the system's service manager.
//
// [Systems] gives the [Plan] for a [Role]. A plan is only data, so that it can be printed instead of carried out.
// No unit or command holds a secret: those are in the service's state folder.
package service

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// A Role is the command that a service runs.
type Role string

// These are the roles.
const (
	Relay   Role = "relay"
	Serve   Role = "serve"
	Connect Role = "connect"
)

// Roles lists every role.
var Roles = []Role{Relay, Serve, Connect}

// Name returns the name of the role's service, which is also that of its account and its folder.
func (r Role) Name() string {
	return "tw-" + string(r)
}

// dir returns the role's state folder on this machine.
func (r Role) dir() string {
	makePlan := Systems[Native()]
	return makePlan(r, "").Dir
}

// Systems has the function that makes a plan for each service manager, by its name. binary is where tw is now.
var Systems = map[string]func(role Role, binary string) Plan{
	"systemd": systemd,
	"launchd": launchd,
	"windows": windows,
}

// Native returns the name of this machine's service manager.
func Native() string {
	switch runtime.GOOS {
	case "darwin":
		return "launchd"
	case "windows":
		return "windows"
	default:
		return "systemd"
	}
}

// rooted puts a system path beneath TW_ROOT, which is set when building an image.
func rooted(path string) string {
	return os.Getenv("TW_ROOT") + path
}

// arguments returns the arguments with which a service runs tw.
func arguments(role Role, dir string) []string {
	if role == Connect {
		return []string{string(role), "--all", "--dir", dir}
	}
	return []string{string(role), "--dir", dir}
}

// Folder returns the state folder of the first role whose folder exists and can be entered by this account, or "".
func Folder(roles ...Role) string {
	for _, role := range roles {
		if tryEntering(role.dir()) == nil {
			return role.dir()
		}
	}
	return ""
}

// Inaccessible returns the first role that has a state folder which this account may not enter, and that folder. The
// folder is empty if there is none.
func Inaccessible(roles ...Role) (Role, string) {
	for _, role := range roles {
		_, err := os.Lstat(role.dir())
		if err == nil && errors.Is(tryEntering(role.dir()), fs.ErrPermission) {
			return role, role.dir()
		}
	}
	return "", ""
}

// tryEntering looks up "." in a folder, which needs the right to enter it. filepath.Join would drop the dot.
func tryEntering(dir string) error {
	_, err := os.Stat(dir + string(filepath.Separator) + ".")
	return err
}
