package sshkey

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// HostKeyFile is the name of a host key in its folder.
const HostKeyFile = "ssh_host_ed25519_key"

// Load reads the host key at path.
func Load(path string) (ssh.Signer, error) {
	text, err := safefile.Read(path, MaxKeyFile)
	if err != nil {
		return nil, loadError(path, err)
	}
	signer, err := Parse(text)
	if err != nil {
		return nil, loadError(path, err)
	}
	return signer, nil
}

func loadError(path string, err error) error {
	return hint.Wrap(fmt.Errorf("read the host key %s: %w", filepath.Base(path), err),
		"restore the file from a backup: others have pinned this key")
}

// LoadOrMake is like [Load], but makes the key if there is no file. The caller must hold the folder's lock.
func LoadOrMake(path string) (ssh.Signer, error) {
	signer, err := Load(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return signer, err
	}
	signer, text, err := New("")
	if err != nil {
		return nil, err
	}
	if err := safefile.Replace(path, text); err != nil {
		return nil, err
	}
	return signer, nil
}

// A MismatchError says that a peer showed another host key than the pinned one. Both fields are fingerprints.
type MismatchError struct {
	Pinned string
	Shown  string
}

func (e *MismatchError) Error() string {
	return "the host key has changed: expected " + e.Pinned + ", got " + e.Shown
}

// Pin accepts only the host key with that SHA-256 fingerprint.
func Pin(fingerprint string) ssh.HostKeyCallback {
	return func(_ string, _ net.Addr, key ssh.PublicKey) error {
		if shown := ssh.FingerprintSHA256(key); shown != fingerprint {
			return &MismatchError{Pinned: fingerprint, Shown: shown}
		}
		return nil
	}
}
