package compat

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A world is a temporary folder in which commands run, and an echo service for users to reach.
type world struct {
	t    *testing.T
	root string
	echo int // the service's port
}

func newWorld(t *testing.T) *world {
	return &world{t: t, root: t.TempDir(), echo: twtest.Echo(t).Port}
}

func (w *world) path(name string) string { return filepath.Join(w.root, name) }

// newPort returns a free local port, and the value of --port that leads it to the echo service.
func (w *world) newPort() (int, string) {
	local := twtest.FreePort()
	return local, fmt.Sprintf("%d:%d", local, w.echo)
}

// A machine is a state folder and the binary that works in it. Its methods never change it.
type machine struct {
	*world
	binary string
	dir    string
	port   int // where its relay or its dashboard listens
	env    []string
}

func (w *world) machine(binary, dir string) machine {
	return machine{world: w, binary: binary, dir: dir, port: twtest.FreePort()}
}

// using returns the same machine with another binary.
func (m machine) using(binary string) machine {
	m.binary = binary
	return m
}

// withEnv returns the same machine with more variables, each as NAME=VALUE.
func (m machine) withEnv(variables ...string) machine {
	m.env = slices.Concat(m.env, variables)
	return m
}

// command prepares tw with args. The developer's own settings and proxies do not reach it.
func (m machine) command(args ...string) *exec.Cmd {
	cmd := exec.Command(m.binary, args...)
	cmd.Dir = m.root
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(variable), "=")
		return strings.HasPrefix(name, "TW_") || strings.HasSuffix(name, "_PROXY")
	})
	// If TW_DIR were ever ignored, the other three would still keep tw out of the developer's folders.
	folders := []string{"TW_DIR=" + m.dir, "TW_ROOT=" + m.path("root"), "HOME=" + m.root, "XDG_CONFIG_HOME=" + m.root}
	cmd.Env = slices.Concat(inherited, folders, m.env)
	return cmd
}

func (m machine) start(args ...string) *twtest.Process {
	m.t.Helper()
	return twtest.Start(m.t, m.command(args...))
}

// run runs a command that must succeed, and returns its stdout.
func (m machine) run(args ...string) string {
	m.t.Helper()
	return m.start(args...).Expect(0)
}

// field runs a command with --json, and returns the text at a path of keys in its result.
func (m machine) field(path string, args ...string) string {
	m.t.Helper()
	return field(m.t, m.run(append(args, "--json")...), path)
}

// startRole starts a relay, a server or a client, and waits until tw status calls it ready.
func (m machine) startRole(args ...string) *twtest.Process {
	m.t.Helper()
	role := m.start(args...)
	twtest.Await(m.t, "tw "+args[0]+" to be ready in "+m.dir, func() bool {
		if !role.Running() {
			m.t.Fatalf("tw %s has exited in %s", args[0], m.dir)
		}
		time.Sleep(50 * time.Millisecond) // each question costs a process
		return m.command("status").Run() == nil
	})
	return role
}

func (m machine) startRelay(flags ...string) *twtest.Process {
	m.t.Helper()
	return m.startRole(append([]string{"relay", "--listen", twtest.Local(m.port)}, flags...)...)
}

func (m machine) startServer(flags ...string) *twtest.Process {
	m.t.Helper()
	return m.startRole(append([]string{"serve", "--dashboard", twtest.Local(m.port), "--relay-listen", "off"}, flags...)...)
}

// joinCode registers a server at the machine's relay.
func (m machine) joinCode(name string) string {
	m.t.Helper()
	return m.field("code", "create", "server", name)
}

// connect runs a client, and checks that data comes back whole through it. It returns the client and its local port.
func (m machine) connect(args ...string) (*twtest.Process, int) {
	m.t.Helper()
	local, mapping := m.newPort()
	client := m.startRole(append([]string{"connect", "--port", mapping}, args...)...)
	conn := twtest.Dial(m.t, local)
	defer conn.Close()
	twtest.Check(m.t, twtest.EchoAll(conn, twtest.Noise(1, 1<<20)))
	return client, local
}

// dashboardRequest prepares a request to the machine's dashboard.
func (m machine) dashboardRequest(method, path, body string) *http.Request {
	address := "http://" + twtest.Local(m.port) + path
	return twtest.Must(http.NewRequestWithContext(m.t.Context(), method, address, strings.NewReader(body)))
}

// A reply is an HTTP response that has been read to its end.
type reply struct {
	status int
	header http.Header
	body   string
}

func send(t *testing.T, client *http.Client, request *http.Request) reply {
	t.Helper()
	response, err := client.Do(request)
	twtest.Check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	twtest.Check(t, err)
	return reply{status: response.StatusCode, header: response.Header, body: string(body)}
}

// field returns the text at a path of keys, such as "lease.id", in a JSON document. Of an array it takes the first
// element.
func field(t *testing.T, document, path string) string {
	t.Helper()
	var value any
	twtest.Check(t, json.Unmarshal([]byte(document), &value))
	for key := range strings.SplitSeq(path, ".") {
		if array, ok := value.([]any); ok && len(array) > 0 {
			value = array[0]
		}
		object, _ := value.(map[string]any)
		value = object[key]
	}
	text, ok := value.(string)
	if !ok {
		t.Fatalf("there is no text at %s in %s", path, document)
	}
	return text
}
