package twtest

import (
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"testing"
)

// Postgres runs a PostgreSQL server that trusts the user postgres, and returns its loopback port.
func Postgres(t testing.TB) int {
	t.Helper()
	initdb, postgres := Need(t, "initdb"), Need(t, "postgres")
	dir, err := os.MkdirTemp("", "pg") // not t.TempDir, which only this account can enter
	Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	command := func(args ...string) *exec.Cmd {
		if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
			const nobody = 65534
			Check(t, os.Chown(dir, nobody, nobody))
			args = append([]string{Need(t, "setpriv"), "--reuid=65534", "--regid=65534", "--clear-groups"}, args...)
		}
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = dir
		return cmd
	}
	Start(t, command(initdb, "--no-sync", "--auth=trust", "--username=postgres", "--no-locale", dir)).Expect(0)
	port := FreePort()
	server := Start(t, command(postgres, "-D", dir, "-h", "127.0.0.1", "-p", strconv.Itoa(port), "-k", "", "-F"))
	t.Cleanup(func() { server.Signal(syscall.SIGINT) }) // SIGTERM would wait for its clients
	server.Stderr.Await(t, "ready to accept connections")
	return port
}

// PostgresArgs returns more, and then the argument that leads psql or pgbench to a loopback port.
func PostgresArgs(port int, more ...string) []string {
	return append(more, "postgres://postgres@"+Local(port)+"/postgres")
}
