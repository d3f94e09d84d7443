// Package sshkey makes and reads the keys that tw holds in files: Ed25519 in OpenSSH's formats, and TLS certificates.
package sshkey

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// HostKeyFile is the name of a host key in its folder.
const HostKeyFile = "ssh_host_ed25519_key"

// New makes a key, and returns it together with the text of its private key file.
func New(comment string) (ssh.Signer, []byte, error) { return NewProtected(comment, nil) }

// NewProtected is like New, and encrypts the file unless passphrase is nil.
func NewProtected(comment string, passphrase []byte) (ssh.Signer, []byte, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	block, err := ssh.MarshalPrivateKey(private, comment)
	if passphrase != nil {
		block, err = ssh.MarshalPrivateKeyWithPassphrase(private, comment, passphrase)
	}
	if err != nil {
		return nil, nil, err
	}
	signer, err := ssh.NewSignerFromKey(private)
	return signer, pem.EncodeToMemory(block), err
}

// Parse reads the text of a private key file.
func Parse(text []byte) (ssh.Signer, error) {
	signer, err := ssh.ParsePrivateKey(text)
	if err != nil {
		return nil, err
	}
	if kind := signer.PublicKey().Type(); kind != ssh.KeyAlgoED25519 {
		return nil, fmt.Errorf("the key is %s, not Ed25519", kind)
	}
	return signer, nil
}

// PublicOf returns the public half of a private key file, which needs no passphrase.
func PublicOf(text []byte) (ssh.PublicKey, error) {
	signer, err := Parse(text)
	if locked, ok := errors.AsType[*ssh.PassphraseMissingError](err); ok && locked.PublicKey != nil && IsEd25519(locked.PublicKey) {
		return locked.PublicKey, nil
	} else if err != nil {
		return nil, err
	}
	return signer.PublicKey(), nil
}

// Load reads the host key at path.
func Load(path string) (ssh.Signer, error) {
	text, err := safefile.Read(path, MaxKeyFile)
	var signer ssh.Signer
	if err == nil {
		signer, err = Parse(text)
	}
	if err != nil {
		return nil, hint.Wrap(fmt.Errorf("read the host key %s: %w", filepath.Base(path), err), "restore the file from a backup: others have pinned this key")
	}
	return signer, nil
}

// LoadOrMake is like Load, but makes the key where there is no file. The caller holds the folder's lock.
func LoadOrMake(path string) (ssh.Signer, error) {
	signer, err := Load(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return signer, err
	}
	signer, text, err := New("")
	if err != nil {
		return nil, err
	}
	return signer, safefile.Replace(path, text)
}

// Text returns a public key as "ssh-ed25519 AAAA...".
func Text(key ssh.PublicKey) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key)))
}

// ParsePublic reads what [Text] returns.
func ParsePublic(text string) (ssh.PublicKey, error) {
	key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(text))
	return key, err
}

// A MismatchError says that a peer showed another host key than the pinned one.
type MismatchError struct{ Pinned, Shown string }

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
