package twtest

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"testing"
)

// An SSHD is OpenSSH's server on loopback, at which this account logs in.
type SSHD struct {
	*Process
	Port    int
	Account string
	Keys    string // its authorized_keys, which has Key
	Key     string // a private key file
	HostKey string // the public one, as a line
	Files   string // the empty folder in which SFTP starts
	dir     string
}

// StartSSHD runs one, with more lines of sshd_config.
func StartSSHD(t testing.TB, config string) *SSHD {
	t.Helper()
	program, dir := Need(t, "sshd"), t.TempDir()
	s := &SSHD{Port: FreePort(), Account: Must(user.Current()).Username, Keys: filepath.Join(dir, "authorized_keys"), Key: filepath.Join(dir, "id"), Files: t.TempDir(), dir: dir}
	for _, key := range []string{s.Key, filepath.Join(dir, "host")} {
		Run(t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", key)
	}
	s.HostKey = Read(t, filepath.Join(dir, "host.pub"))
	Write(t, s.Keys, Read(t, s.Key+".pub"))
	Write(t, filepath.Join(dir, "known_hosts"), "sshd "+s.HostKey)
	if os.Geteuid() == 0 {
		Check(t, os.MkdirAll("/run/sshd", 0o755)) // its empty jail, which only its service would make
	}
	Write(t, filepath.Join(dir, "config"), config+fmt.Sprintf(`
ListenAddress %s
HostKey %s
AuthorizedKeysFile %s
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
KbdInteractiveAuthentication no
MaxStartups 100
SetEnv HOME=%[4]s
Subsystem sftp internal-sftp -d %[5]s
`, Local(s.Port), filepath.Join(dir, "host"), s.Keys, dir, s.Files))
	s.Process = Start(t, exec.Command(program, "-D", "-e", "-f", filepath.Join(dir, "config")))
	s.Stderr.Await(t, "listening")
	return s
}

// Options returns what makes ssh, scp or sftp trust this sshd and log in with Key, wherever they find it.
func (s *SSHD) Options() []string {
	return []string{
		"-o", "IdentityFile=" + s.Key, "-o", "IdentitiesOnly=yes", "-o", "IdentityAgent=none", "-o", "BatchMode=yes", "-o", "User=" + s.Account,
		"-o", "HostKeyAlias=sshd", "-o", "UserKnownHostsFile=" + filepath.Join(s.dir, "known_hosts"), "-o", "StrictHostKeyChecking=yes",
	}
}

// Direct is Options, with no configuration file and the port.
func (s *SSHD) Direct() []string {
	return append(s.Options(), "-F", "/dev/null", "-o", "Port="+strconv.Itoa(s.Port))
}
