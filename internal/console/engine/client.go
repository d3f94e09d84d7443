//go:build js && wasm

package main

import (
	"encoding/json"
	"errors"
	"net"
	"strconv"
	"syscall/js"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
	"github.com/tw-tunnel/tw/internal/console/shell"
	"github.com/tw-tunnel/tw/internal/target"
)

// A client is an SSH connection, which the page knows as a Client.
type client struct {
	ssh *ssh.Client
}

func (c client) methods() methods {
	return methods{
		"request": c.request,
		"open":    c.open,
		"jump":    c.jump,
		"shell":   c.shell,
		"files":   c.files,
		"wait":    c.wait,
		"close":   c.close,
	}
}

// request(type, payload) sends a global request, and returns the answer. A refusal is an error with the answer as its
// text.
func (c client) request(args []js.Value) (js.Value, error) {
	requestType := args[0].String()
	payload := []byte(args[1].String())

	ok, answer, err := c.ssh.SendRequest(requestType, true, payload)
	if err != nil {
		return undefined, err
	}
	if !ok {
		return undefined, errors.New(string(answer))
	}
	return js.ValueOf(string(answer)), nil
}

// open(target) returns a Stream to a port behind the SSH server.
func (c client) open(args []js.Value) (js.Value, error) {
	conn, err := c.dial(targetOf(args[0]))
	if err != nil {
		return undefined, err
	}
	return streamMethods(conn, conn, conn).object(), nil
}

// jump(target, login) logs in to a second SSH server behind this one, as ssh -J does, and returns its Client.
func (c client) jump(args []js.Value) (js.Value, error) {
	conn, err := c.dial(targetOf(args[0]))
	if err != nil {
		return undefined, err
	}
	go func() {
		// The handshake would wait for good at a port that is silent, where the server finds no host key either.
		if _, err := jsbridge.Await(args[1].Get("hostKey")); err != nil {
			conn.Close()
		}
	}()
	host, err := logIn(conn, jsLogin{value: args[1]}, func(string) {}) // The page does not show the host's banner.
	if err != nil {
		return undefined, err
	}
	return host.methods().object(), nil
}

// targetOf reads a Target of the page. One that is malformed comes out as a target that no server grants.
func targetOf(value js.Value) target.Target {
	var to target.Target
	_ = json.Unmarshal([]byte(js.Global().Get("JSON").Call("stringify", value).String()), &to)
	return to
}

func (c client) dial(to target.Target) (net.Conn, error) {
	host, port := to.HostPort()
	return c.ssh.Dial("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
}

// shell(columns, rows) starts a shell on a pseudo-terminal, and returns a Shell.
func (c client) shell(args []js.Value) (js.Value, error) {
	session, err := c.ssh.NewSession()
	if err != nil {
		return undefined, err
	}
	started, err := c.startShell(session, args[0].Int(), args[1].Int())
	if err != nil {
		session.Close()
		return undefined, err
	}
	return started.object(), nil
}

// startShell returns the methods of a Stream, resize(columns, rows), and exited(), which reports whether the shell has
// ended by itself, and not with its connection.
func (c client) startShell(session *ssh.Session, columns, rows int) (methods, error) {
	stdin, err := session.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := session.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := shell.Start(c.ssh, session, columns, rows); err != nil {
		return nil, err
	}
	started := streamMethods(stdout, stdin, session)
	started["resize"] = func(args []js.Value) (js.Value, error) {
		columns := args[0].Int()
		rows := args[1].Int()
		return undefined, session.WindowChange(rows, columns)
	}
	started["exited"] = func([]js.Value) (js.Value, error) {
		err := session.Wait()
		_, hasStatus := errors.AsType[*ssh.ExitError](err)
		return js.ValueOf(err == nil || hasStatus), nil
	}
	return started, nil
}

// wait() returns once the connection has ended.
func (c client) wait([]js.Value) (js.Value, error) {
	_ = c.ssh.Wait() // Wait returns an error even after an orderly close.
	return undefined, nil
}

// close() never fails, so the page need not wait for it.
func (c client) close([]js.Value) (js.Value, error) {
	c.ssh.Close()
	return undefined, nil
}
