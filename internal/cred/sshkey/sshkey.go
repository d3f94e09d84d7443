// Package sshkey makes and reads Ed25519 keys in OpenSSH's formats.
//
// [New] makes a private key and [Parse] reads one. [LoadOrMake] keeps a host key in a file, and [Pin] checks a
// peer's. [ReadPublic] reads a public key that a person has passed on.
package sshkey

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/keytype"
)

// MaxKeyFile is the most bytes that a file with one key may hold.
const MaxKeyFile = 64 << 10

// New makes a key, and returns it together with the text of its private key file.
func New(comment string) (ssh.Signer, []byte, error) {
	return NewProtected(comment, nil)
}

// NewProtected is like [New], but encrypts the file unless passphrase is nil.
func NewProtected(comment string, passphrase []byte) (ssh.Signer, []byte, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	block, err := marshalPrivate(private, comment, passphrase)
	if err != nil {
		return nil, nil, err
	}
	signer, err := ssh.NewSignerFromKey(private)
	if err != nil {
		return nil, nil, err
	}
	return signer, pem.EncodeToMemory(block), nil
}

func marshalPrivate(private ed25519.PrivateKey, comment string, passphrase []byte) (*pem.Block, error) {
	if passphrase == nil {
		return ssh.MarshalPrivateKey(private, comment)
	}
	return ssh.MarshalPrivateKeyWithPassphrase(private, comment, passphrase)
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

// PublicOf returns the public half of a private key file. It needs no passphrase, even if the file is encrypted.
func PublicOf(text []byte) (ssh.PublicKey, error) {
	signer, err := Parse(text)
	encrypted, isEncrypted := errors.AsType[*ssh.PassphraseMissingError](err)
	if isEncrypted && encrypted.PublicKey != nil && keytype.IsEd25519(encrypted.PublicKey) {
		return encrypted.PublicKey, nil
	}
	if err != nil {
		return nil, err
	}
	return signer.PublicKey(), nil
}
