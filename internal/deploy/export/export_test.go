package export

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

func newBundle() *bundle.Bundle {
	signer, _, err := sshkey.New("")
	hostKey := twtest.Must(signer, err).PublicKey()
	return &bundle.Bundle{User: "ann", HostKey: hostKey, Relays: []relayaddr.Route{{Server: "office"}}}
}

func TestOpenSSHReadsThePathsAsTheyAre(t *testing.T) {
	b := newBundle()
	files := twtest.Must(WriteSSHFiles(b, filepath.Join(t.TempDir(), `a b&"c' %h $HOME \ #`)))
	config := filepath.Join(t.TempDir(), "config")
	twtest.Write(t, config, SSH(b, netip.MustParseAddrPort("[fe80::1%hub]:2222"), files.Key, files.KnownHosts))
	output := twtest.Must(exec.CommandContext(t.Context(), "ssh", "-G", "-F", config, Host(b)).Output())
	twtest.Contains(t, string(output), "userknownhostsfile "+files.KnownHosts+"\n", "hostname fe80::1%hub\n")
}

func TestPathsThatOpenSSHWouldMisreadAreRefused(t *testing.T) {
	parent := t.TempDir()
	for _, name := range []string{"a\nProxyCommand id", "a\rb", "${HOME}"} {
		if _, err := WriteSSHFiles(newBundle(), filepath.Join(parent, name)); err == nil {
			t.Errorf("%q was accepted", name)
		}
	}
	if left := twtest.Must(os.ReadDir(parent)); len(left) > 0 {
		t.Errorf("%v were made", left)
	}
}
