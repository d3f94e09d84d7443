// Package cred has the two smallest credentials: the UUID that lets its holder pass a relay, and the hash under which
// a random secret is stored. The packages below it have the larger ones: bundles, codes, keys and ID tokens.
// [Redact] keeps all of them out of an error's text.
package cred

import (
	"crypto/sha256"
	"encoding/hex"
)

// HashSecret returns what to store so that a secret can be recognised, but not recovered. The hash is quick, which
// is safe only for a secret too random to be guessed.
func HashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
