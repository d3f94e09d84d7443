// Package secret stores random secrets so that they can be recognised, but not recovered.
package secret

import (
	"crypto/sha256"
	"encoding/hex"
)

// Hash returns what to store. It is quick, which is safe only for a secret too random to be guessed.
func Hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
