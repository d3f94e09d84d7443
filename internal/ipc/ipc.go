// Package ipc is how commands talk to a running relay, server, dashboard or client: JSON over HTTP, on a Unix socket
// in the state folder. Whoever can open the socket could also edit the folder, so it asks for no other proof.
//
// A process takes its name with [Claim], registers its answers with [Method.Handle], and calls [Socket.Serve].
// A command asks with [Method.Call]. The methods are listed in methods.go.
package ipc

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// These are the names of processes. A folder has at most one relay and one server; further clients add a number.
const (
	Client    = "client"
	Relay     = "relay"
	Server    = "server"
	Dashboard = "dashboard"
)

// ErrNotRunning says that no process answers under that name.
var ErrNotRunning = errors.New("not running")

// ErrOlder says that the process does not know the method.
var ErrOlder = errors.New("is an older version of tw")

const (
	socketSuffix = ".sock"
	callTimeout  = 30 * time.Second

	// maxSocketPath is the longest path that fits a socket address on every system.
	maxSocketPath = 100

	// maxTempDir is the longest temporary folder that leaves room in a socket address for a link and a name.
	maxTempDir = 30
)

// Names lists the sockets in dir, including any that a killed process has left.
func Names(dir string) []string {
	entries, _ := os.ReadDir(dir) // Where there is no folder, nothing runs.
	var names []string
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), socketSuffix); ok {
			names = append(names, name)
		}
	}
	return names
}

func socketPath(dir, name string) string { return filepath.Join(dir, name+socketSuffix) }

// shortPath returns a path to socket that fits a socket address. The path is valid until cleanup is called.
func shortPath(socket string) (path string, cleanup func(), err error) {
	if len(socket) <= maxSocketPath {
		return socket, func() {}, nil
	}
	dir, err := filepath.Abs(filepath.Dir(socket))
	if err != nil {
		return "", nil, err
	}
	parent := os.TempDir()
	if len(parent) > maxTempDir && filepath.Separator == '/' {
		parent = "/tmp"
	}
	tmp, err := os.MkdirTemp(parent, "tw")
	if err != nil {
		return "", nil, err
	}
	cleanup = func() { os.RemoveAll(tmp) }
	link := filepath.Join(tmp, "d")
	if err := os.Symlink(dir, link); err != nil {
		cleanup()
		return "", nil, err
	}
	return filepath.Join(link, filepath.Base(socket)), cleanup, nil
}
