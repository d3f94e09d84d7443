// Package identity finds what a client signs with: the key in its bundle, a key file, or ssh-agent.
package identity

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Ask returns the passphrase of the key that is described.
type Ask func(key string) ([]byte, error)

// An Identity gives the signers for one bundle. The agent and the certificate are looked at for each login, so that
// a renewed certificate needs no restart.
type Identity struct {
	bundle *bundle.Bundle
	key    ssh.Signer // nil: the agent has it
	file   string     // of key, if it has one
}

// Find asks for a passphrase now, if one is needed. Without a file or a key in the bundle, it tries the agent, and
// then ~/.ssh/id_ed25519.
func Find(b *bundle.Bundle, file string, ask Ask) (id *Identity, err error) {
	id = &Identity{bundle: b, file: file}
	if file == "" && b.PrivateKey != nil {
		id.key, err = unlock(b.PrivateKey, b.User+"'s bundle", ask)
		return id, err
	}
	if file == "" {
		if err = id.check(); err == nil {
			return id, nil
		}
		home, _ := os.UserHomeDir()
		if id.file = filepath.Join(home, ".ssh", "id_ed25519"); !id.fitsFile() {
			return nil, err
		}
	}
	if id.key, err = Load(id.file, ask); err != nil {
		return nil, err
	}
	return id, id.check()
}

// Load reads a private key file.
func Load(file string, ask Ask) (ssh.Signer, error) {
	text, err := safefile.Read(file, sshkey.MaxKeyFile)
	if err != nil {
		return nil, err
	}
	key, err := unlock(text, file, ask)
	if err != nil && hint.Of(err) == "" {
		err = hint.Wrap(fmt.Errorf("%s: %w", file, err), "name a private Ed25519 key in OpenSSH's format; add a security key's to ssh-agent instead")
	}
	return key, err
}

func unlock(text []byte, name string, ask Ask) (ssh.Signer, error) {
	key, err := sshkey.Parse(text)
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); !locked {
		return key, err
	}
	if ask == nil {
		return nil, hint.New("the key of "+name+" has a passphrase", "run this on a terminal")
	}
	passphrase, err := ask(name)
	if err != nil {
		return nil, err
	}
	key, err = ssh.ParsePrivateKeyWithPassphrase(text, passphrase)
	if errors.Is(err, x509.IncorrectPasswordError) || len(passphrase) == 0 {
		return nil, hint.New("the passphrase of "+name+" is wrong", "try again")
	}
	return key, err
}

// fits reports whether the server could accept key for the bundle's user.
func (id *Identity) fits(key ssh.PublicKey) bool {
	key, err := ssh.ParsePublicKey(key.Marshal()) // an agent's keys are opaque
	if cert, ok := key.(*ssh.Certificate); ok && id.bundle.PublicKey == nil {
		return slices.Contains(cert.ValidPrincipals, id.bundle.User)
	}
	return err == nil && id.bundle.PublicKey != nil && sshkey.Text(key) == sshkey.Text(id.bundle.PublicKey)
}

// beside returns the certificate, or for a bundle that names its key, the public key, that lies beside the key file.
func (id *Identity) beside() (ssh.PublicKey, error) {
	suffix := ".pub"
	if id.bundle.PublicKey == nil {
		suffix = "-cert.pub"
	}
	text, err := safefile.Read(id.file+suffix, sshkey.MaxKeyFile)
	if err != nil {
		return nil, err
	}
	key, _, err := sshkey.ReadAny(text)
	return key, err
}

func (id *Identity) fitsFile() bool {
	key, err := id.beside()
	return err == nil && id.fits(key)
}

func (id *Identity) check() error {
	_, done, err := id.Signers()
	done()
	return err
}

// Signers returns at least one, or an error. They work until done is called, which is never nil.
func (id *Identity) Signers() (signers []ssh.Signer, done func(), _ error) {
	done = func() {}
	switch {
	case id.key == nil:
		if conn, err := net.Dial("unix", os.Getenv("SSH_AUTH_SOCK")); err == nil {
			done = func() { conn.Close() }
			signers, _ = agent.NewClient(conn).Signers() // a failure is an agent without the key
		}
	case id.bundle.PublicKey != nil:
		signers = append(signers, id.key)
	default:
		key, _ := id.beside()
		if cert, ok := key.(*ssh.Certificate); ok {
			if signer, err := ssh.NewCertSigner(cert, id.key); err == nil {
				signers = append(signers, signer)
			}
		}
	}
	if signers = slices.DeleteFunc(signers, func(s ssh.Signer) bool { return !id.fits(s.PublicKey()) }); len(signers) > 0 {
		return signers, done, nil
	}
	if id.bundle.PublicKey == nil {
		return nil, done, hint.New("no certificate for "+id.bundle.User+" is at hand", "add it to ssh-agent; or name its key with --identity FILE, with FILE-cert.pub beside it")
	}
	return nil, done, hint.New("the key "+ssh.FingerprintSHA256(id.bundle.PublicKey)+" is not at hand", "add it to ssh-agent, or name its file with --identity FILE")
}
