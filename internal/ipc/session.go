package ipc

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// NoRelay is the Relay of a session at ssh_listen. It has nothing to do with a direct path, which Path shows.
const NoRelay = "direct"

// A Session is one login.
type Session struct {
	ID          string    `json:"id"`
	User        string    `json:"user"`
	Device      string    `json:"device,omitempty"` // Leases, certificates and keys that were added by hand have none.
	Address     string    `json:"address"`          // Address is the user's, as the relay saw it, or the server on a direct path.
	Relay       string    `json:"relay"`
	Fingerprint string    `json:"fingerprint"`
	Client      string    `json:"client"`  // Client is the SSH version string.
	Version     string    `json:"version"` // Version is that of tw, or the name and version of another client.
	Since       time.Time `json:"since"`
	Up          int64     `json:"bytes_up"` // Up counts from the user to the targets.
	Down        int64     `json:"bytes_down"`
	Waiting     bool      `json:"waiting"` // The path is broken, and the forwards wait for the client to come back.
	Forwards    []Forward `json:"forwards"`

	// Path is "relay" or "p2p". It is empty for a session that has no relay, as one at ssh_listen.
	Path            string  `json:"path,omitempty"`
	RoundTripMillis float64 `json:"round_trip_ms,omitempty"` // RoundTripMillis is zero if none has been measured.
}

// A Forward is one open connection to a target.
type Forward struct {
	Target string    `json:"target"`
	Since  time.Time `json:"since"`
	Up     int64     `json:"bytes_up"`
	Down   int64     `json:"bytes_down"`
}

// DescribePath sums up the path for people, such as "p2p, 5.2 ms". It avoids the word "direct", which is [NoRelay].
func (s Session) DescribePath() string {
	if s.Path == "" {
		return "no relay"
	}
	if s.Waiting || s.RoundTripMillis == 0 {
		return s.Path
	}
	return s.Path + ", " + FormatMillis(s.RoundTripMillis)
}

// Targets sums up the open forwards for people, such as "127.0.0.1:5432 (3), 127.0.0.1:8080".
func (s Session) Targets() string {
	counts := make(map[string]int)
	for _, f := range s.Forwards {
		counts[f.Target]++
	}
	targets := slices.Sorted(maps.Keys(counts))
	for i, target := range targets {
		if n := counts[target]; n > 1 {
			targets[i] += " (" + strconv.Itoa(n) + ")"
		}
	}
	return strings.Join(targets, ", ")
}
