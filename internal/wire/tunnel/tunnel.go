// Package tunnel is layer 2: the SSH connection between a client and a server, and what they say inside it. A server
// also logs in to its relay with [LogIn].
//
//   - login.go has the login. A server explains a refusal in an SSH banner, with one of the reasons in reason.go.
//   - forward.go has direct-tcpip, the forward that stock clients use. Two tw ends use package stripe instead.
//   - event.go has the stream of events, in which a server tells a client about its access.
//   - request.go has tw's SSH requests, for certificates and enrolment. console.go has those that only the console makes.
package tunnel

import (
	"math"
	"time"

	"golang.org/x/crypto/ssh"
)

const (
	// SSHVersion is the identification string of a server to its users. The other ends send [Identification].
	SSHVersion = "SSH-2.0-tw"

	// NeverRekey is the rekey threshold for a server's side, which leaves it to the client to start each key
	// exchange. x/crypto can block for good, even on a closed connection, if the peer ignores an exchange that it has
	// started.
	NeverRekey = math.MaxInt64

	// DrainTimeout is how long a stopping process lets open forwards finish. It leaves the process time to exit within 2 s.
	DrainTimeout = 1500 * time.Millisecond
)

// RekeyAfter is the number of bytes after which [LogIn]'s side starts a key exchange. Zero stands for the cipher's own limit,
// which is 64 GiB for AES. Only tests may change it.
var RekeyAfter uint64

// Algorithms returns the algorithms of every SSH connection: those that x/crypto considers secure.
func Algorithms() ssh.Config {
	supported := ssh.SupportedAlgorithms()
	return ssh.Config{
		KeyExchanges: supported.KeyExchanges,
		Ciphers:      supported.Ciphers,
		MACs:         supported.MACs,
	}
}
