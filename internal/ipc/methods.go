package ipc

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/target"
)

// None stands where a call has no question or no answer.
type None struct{}

// The calls.
const (
	// GetStatus is answered by every process.
	GetStatus Method[None, Status] = "status"

	// Reload makes a relay apply its folder. It returns once the connections that lost their right are closed.
	Reload Method[None, None] = "reload"

	// Apply makes a server act on a change of rights. It returns once the sessions that lost their right are
	// closed, and each linked relay has answered or had a few seconds to.
	Apply Method[Changed, Applied] = "apply"

	// ListSessions is answered by a server.
	ListSessions Method[None, []Session] = "sessions"

	// Disconnect makes a server end the session with that id. It answers with the user, or "" if there is none.
	Disconnect Method[string, string] = "disconnect"

	// Notify makes a server pass a notice on. It answers with the number of sessions that were listening.
	Notify Method[Notice, int] = "notify"

	// Join makes a server link to the relay whose record has that ID. It fails if the relay turns the code down.
	Join Method[int64, Link] = "join"

	// Leave makes a server give up the relay whose record had that ID. It answers whether the relay has confirmed.
	Leave Method[int64, bool] = "leave"

	// NewLink asks a dashboard for a link that logs in the named operator.
	NewLink Method[string, LoginLink] = "link"
)

// A Notice is a line from the operator, for one user or for all.
type Notice struct {
	User string `json:"user"`
	Text string `json:"text"`
}

// A LoginLink logs one browser in to the dashboard.
type LoginLink struct {
	URL    string    `json:"url"`
	Lapses time.Time `json:"lapses"`
}

// Totals are a server's figures since it started.
type Totals struct {
	Up       int64            `json:"bytes_up"`
	Down     int64            `json:"bytes_down"`
	Forwards int              `json:"forwards"` // open now
	Events   map[string]int64 `json:"events"`   // by kind
}

// Changed names what a command has changed, so that the server need not wait for the key file to settle.
type Changed struct {
	Fingerprints []string `json:"fingerprints"`
	Revocations bool `json:"bars"`
}

// Applied says what a change has closed.
type Applied struct {
	Sessions int `json:"sessions"`
	Forwards int `json:"forwards"`
}

// Status is one process's account of itself.
type Status struct {
	Role    string    `json:"role"` // relay, server, dashboard or client
	Ready   bool      `json:"ready"`
	Problem string    `json:"problem,omitempty"`
	PID     int       `json:"pid"`
	Since   time.Time `json:"since"`

	Listen  string   `json:"listen,omitempty"`  // relay; server: its ssh_listen
	Address string   `json:"address,omitempty"` // relay and dashboard: what others dial; client: the relay in use
	Online  []string `json:"online,omitempty"`  // relay: the servers that are linked

	Links    []Link  `json:"relays,omitempty"` // server
	Totals   *Totals `json:"totals,omitempty"` // server
	Sessions int     `json:"sessions"`         // relay and server

	HostKey string           `json:"host_key,omitempty"` // client: the fingerprint of its server's
	Carrier string           `json:"carrier,omitempty"`  // client
	User    string           `json:"user,omitempty"`     // client
	Ports   []target.Mapping `json:"ports,omitempty"`    // client
}

// A Link is a server's connection to one relay.
type Link struct {
	ID       int64  `json:"id"`
	Relay    string `json:"relay"`
	Linked   bool   `json:"linked"`
	Carrier  string `json:"carrier,omitempty"`
	Sessions int    `json:"sessions"`
	Problem  string `json:"problem,omitempty"`
}

// A Session is one login.
type Session struct {
	ID          string    `json:"id"`
	User        string    `json:"user"`
	Address     string    `json:"address"` // the user's, as the relay saw it
	Relay       string    `json:"relay"`
	Fingerprint string    `json:"fingerprint"`
	Client      string    `json:"client"` // the SSH version string
	Since       time.Time `json:"since"`
	Up          int64     `json:"bytes_up"` // from the user to the targets
	Down        int64     `json:"bytes_down"`
	Waiting     bool      `json:"waiting"` // its path is broken, and its forwards wait for the client to come back
	Forwards    []Forward `json:"forwards"`
}

// A Forward is one open connection to a target.
type Forward struct {
	Target string    `json:"target"`
	Since  time.Time `json:"since"`
	Up     int64     `json:"bytes_up"`
	Down   int64     `json:"bytes_down"`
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
