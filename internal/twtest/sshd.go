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

// An SSHD is OpenSSH's server on loopback. The account that runs the test can log in to it.
type SSHD struct {
	*Process
	Port    int
	Account string

	// Key is the path of a private key that logs in to Account.
	Key string

	// Keys is the path of the authorized_keys file. At the start it holds only the public half of Key.
	Keys string

	// HostKey is the server's public key, as a line of text.
	HostKey string

	// Files is the folder in which SFTP starts. At the start it is empty.
	Files string

	knownHosts string
}

const sshdConfig = `
ListenAddress %s
HostKey %s
AuthorizedKeysFile %s
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
KbdInteractiveAuthentication no
MaxStartups 100
SetEnv HOME=%s
Subsystem sftp internal-sftp -d %s
`

// StartSSHD runs sshd until the test ends. The lines of config come first in its sshd_config, so they take precedence.
func StartSSHD(t testing.TB, config string) *SSHD {
	t.Helper()
	program := Need(t, "sshd")
	dir := t.TempDir()
	s := &SSHD{
		Port:       FreePort(),
		Account:    Must(user.Current()).Username,
		Key:        filepath.Join(dir, "id"),
		Keys:       filepath.Join(dir, "authorized_keys"),
		Files:      t.TempDir(),
		knownHosts: filepath.Join(dir, "known_hosts"),
	}

	Write(t, s.Keys, generateSSHKey(t, s.Key))
	hostKeyFile := filepath.Join(dir, "host")
	s.HostKey = generateSSHKey(t, hostKeyFile)
	Write(t, s.knownHosts, "sshd "+s.HostKey)

	if os.Geteuid() == 0 {
		// As root, sshd needs this empty folder for privilege separation. Only its system service would create it.
		Check(t, os.MkdirAll("/run/sshd", 0o755))
	}
	configFile := filepath.Join(dir, "config")
	Write(t, configFile, config+fmt.Sprintf(sshdConfig, Local(s.Port), hostKeyFile, s.Keys, dir, s.Files))

	s.Process = Start(t, exec.Command(program, "-D", "-e", "-f", configFile))
	s.Stderr.Await(t, "listening")
	return s
}

// generateSSHKey writes a new private key to path, and returns the line of its public key.
func generateSSHKey(t testing.TB, path string) string {
	t.Helper()
	Run(t, "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", path)
	return Read(t, path+".pub")
}

// Options returns the arguments that make ssh, scp or sftp trust this sshd and log in with Key, at whichever address
// they reach it.
func (s *SSHD) Options() []string {
	return []string{
		"-o", "IdentityFile=" + s.Key,
		"-o", "IdentitiesOnly=yes",
		"-o", "IdentityAgent=none",
		"-o", "BatchMode=yes",
		"-o", "User=" + s.Account,
		"-o", "HostKeyAlias=sshd",
		"-o", "UserKnownHostsFile=" + s.knownHosts,
		"-o", "StrictHostKeyChecking=yes",
	}
}

// Direct returns [SSHD.Options], and the arguments that choose this sshd's own port and no configuration file.
func (s *SSHD) Direct() []string {
	return append(s.Options(), "-F", "/dev/null", "-o", "Port="+strconv.Itoa(s.Port))
}
