// Package keytype says which types of SSH key tw accepts. It is apart from package sshkey, so that a parser can
// apply the rule without linking the code that reads and writes key files.
package keytype

import "golang.org/x/crypto/ssh"

// IsEd25519 reports whether key is a plain Ed25519 key, in software or on a security key. A certificate is not.
func IsEd25519(key ssh.PublicKey) bool {
	return key.Type() == ssh.KeyAlgoED25519 || key.Type() == ssh.KeyAlgoSKED25519
}
