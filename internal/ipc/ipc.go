// Package ipc is how commands reach a running relay, server or client: JSON over HTTP on a Unix socket in the
// state folder. Whoever can open the socket could also edit the folder, so it asks for no other proof.
package ipc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// The names of processes. A folder has at most one relay and one server; further clients add a number.
const (
	Client    = "client"
	Relay     = "relay"
	Server    = "server"
	Dashboard = "dashboard"
)

// ErrNotRunning says that no process answers under that name.
var ErrNotRunning = errors.New("not running")

const (
	socketSuffix = ".sock"
	callTimeout  = 30 * time.Second
)

// A Socket is a process's claim on a name in a folder, and the calls that it answers there.
type Socket struct {
	path     string
	unlock   func()
	listener *net.UnixListener
	mux      *http.ServeMux
}

// Claim takes name in dir. If another process has it, the error wraps [safefile.ErrLocked].
func Claim(dir, name string) (*Socket, error) {
	if err := safefile.MakeDir(dir); err != nil {
		return nil, hint.Wrap(err, "name a folder that you can write to with --dir")
	}
	unlock, err := safefile.TryLock(filepath.Join(dir, "."+name+".lock"))
	if err != nil {
		return nil, err
	}
	s := &Socket{path: filepath.Join(dir, name+socketSuffix), unlock: unlock, mux: http.NewServeMux()}
	os.Remove(s.path) // left by a process that was killed
	err = withShortPath(s.path, func(path string) (err error) {
		s.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
		return err
	})
	if err != nil {
		unlock()
		return nil, err
	}
	s.listener.SetUnlinkOnClose(false)
	if err := os.Chmod(s.path, 0o600); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Serve answers calls until ctx ends, and waits for those under way.
func (s *Socket) Serve(ctx context.Context) {
	server := &http.Server{Handler: s.mux, ReadHeaderTimeout: callTimeout, BaseContext: func(net.Listener) context.Context { return ctx }}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = server.Serve(s.listener) // ends with Shutdown
	}()
	<-ctx.Done()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 200*time.Millisecond)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
	<-done
}

// Close gives the name up. Closing twice is harmless.
func (s *Socket) Close() {
	if s.unlock == nil {
		return
	}
	s.listener.Close()
	os.Remove(s.path)
	s.unlock()
	s.unlock = nil
}

// A Method is one kind of call, with the types of its question and its answer.
type Method[Q, A any] string

// Handle makes s answer m.
func (m Method[Q, A]) Handle(s *Socket, answer func(context.Context, Q) (A, error)) {
	s.mux.HandleFunc("POST /v1/"+string(m), func(w http.ResponseWriter, r *http.Request) {
		var question Q
		if err := json.NewDecoder(r.Body).Decode(&question); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		reply, err := answer(r.Context(), question)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_ = json.NewEncoder(w).Encode(reply) // the caller has gone
	})
}

// Call asks the process that has name in dir.
func (m Method[Q, A]) Call(ctx context.Context, dir, name string, question Q) (reply A, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	body, err := json.Marshal(question)
	if err != nil {
		return reply, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://tw/v1/"+string(m), bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	resp, err := (&http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dial(ctx, filepath.Join(dir, name+socketSuffix))
		},
	}).RoundTrip(req)
	if err != nil {
		return reply, fmt.Errorf("ask the %s: %w", name, err)
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusNotFound {
		return reply, hint.New("the running "+name+" is an older version of tw", "restart it")
	}
	if resp.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(resp.Body)
		return reply, errors.New(strings.TrimSpace(string(text)))
	}
	return reply, json.NewDecoder(resp.Body).Decode(&reply)
}

func dial(ctx context.Context, socket string) (conn net.Conn, err error) {
	err = withShortPath(socket, func(path string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, netio.ErrConnectionRefused) {
		return nil, ErrNotRunning
	}
	return conn, err
}

// Names lists the sockets in dir, including any that a killed process has left.
func Names(dir string) []string {
	entries, _ := os.ReadDir(dir) // where there is no folder, nothing runs
	var found []string
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name(), socketSuffix); ok {
			found = append(found, name)
		}
	}
	return found
}

// withShortPath calls use with a path to socket that fits a socket address, which holds about 100 bytes.
func withShortPath(socket string, use func(path string) error) error {
	if len(socket) <= 100 {
		return use(socket)
	}
	dir, err := filepath.Abs(filepath.Dir(socket))
	if err != nil {
		return err
	}
	parent := os.TempDir()
	if len(parent) > 30 && filepath.Separator == '/' {
		parent = "/tmp"
	}
	tmp, err := os.MkdirTemp(parent, "tw")
	if err != nil {
		return err
	}
	defer os.RemoveAll(tmp)
	if err := os.Symlink(dir, filepath.Join(tmp, "d")); err != nil {
		return err
	}
	return use(filepath.Join(tmp, "d", filepath.Base(socket)))
}
