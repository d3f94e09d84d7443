// Package door describes the ways in for those who have a lease and cannot install tw. Each skips layer 1.
//
// At the http door, a request proves its lease's key with an Ed25519 signature over [Proof.Message].
package door

import (
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/crypto/ssh"
)

// A Door is one way in. The zero value is none: the usual way, by a UUID.
type Door string

// The doors.
const (
	SSH  Door = "ssh"  // raw SSH at a relay's gateway
	HTTP Door = "http" // a signed request to a relay, which can read the stream
	Mesh Door = "mesh" // a listener of the server's, which trusts a peer's address
)

// All lists the doors.
var All = []Door{SSH, HTTP, Mesh}

const (
	// MaxConnections is how many each door takes at one time.
	MaxConnections = 100

	// Skew is how far a signed time may be from the server's.
	Skew = time.Minute
)

var (
	idShape    = regexp.MustCompile(`^[0-9a-f]{64}$`)
	timeShape  = regexp.MustCompile(`^[0-9]{1,12}$`)
	nonceShape = regexp.MustCompile(`^[0-9A-Za-z]{16,64}$`)
)

// IsLeaseID reports whether text has the shape of one.
func IsLeaseID(text string) bool { return idShape.MatchString(text) }

// A Proof is what a request at the http door shows.
type Proof struct {
	Lease     string `json:"lease"`
	Time      string `json:"time"` // Unix seconds
	Nonce     string `json:"nonce"`
	Signature string `json:"signature"` // hex
}

// WellFormed reports whether each field has its shape.
func (p Proof) WellFormed() bool {
	return IsLeaseID(p.Lease) && timeShape.MatchString(p.Time) && nonceShape.MatchString(p.Nonce) && len(p.Signature) == 2*ed25519.SignatureSize
}

// Message returns the bytes that are signed.
func (p Proof) Message() []byte {
	return []byte("tw-lease-v1\n" + p.Lease + "\n" + p.Time + "\n" + p.Nonce + "\n")
}

// Verify checks the signature and the time. Whether the nonce is new is for the caller to check.
func (p Proof) Verify(key ssh.PublicKey, now time.Time) error {
	signature, err := hex.DecodeString(p.Signature)
	if err != nil || !p.WellFormed() || key.Verify(p.Message(), &ssh.Signature{Format: ssh.KeyAlgoED25519, Blob: signature}) != nil {
		return errors.New("the signature is wrong")
	}
	if seconds, _ := strconv.ParseInt(p.Time, 10, 64); now.Sub(time.Unix(seconds, 0)).Abs() > Skew {
		return errors.New("the signed time is more than a minute off")
	}
	return nil
}
