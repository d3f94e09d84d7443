package door

import (
	"crypto/ed25519"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
)

func FuzzOnlyTheSignedProofVerifies(f *testing.F) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key, _ := ssh.NewPublicKey(private.Public())
	good := Proof{Lease: strings.Repeat("a", 64), Time: "1000", Nonce: strings.Repeat("n", 16)}
	good.Signature = hex.EncodeToString(ed25519.Sign(private, good.Message()))
	f.Add(good.Lease, good.Time, good.Nonce, good.Signature)
	f.Add(good.Lease, "100", "0\n"+good.Nonce, good.Signature)
	f.Fuzz(func(t *testing.T, lease, signedAt, nonce, signature string) {
		proof := Proof{Lease: lease, Time: signedAt, Nonce: nonce, Signature: signature}
		verified := proof.Verify(key, time.Unix(1000, 0)) == nil

		canonical := proof
		canonical.Signature = strings.ToLower(signature) // Hex may be in either case.
		if want := canonical == good; verified != want {
			t.Errorf("%+v verified: %v", proof, verified)
		}
	})
}
