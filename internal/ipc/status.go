package ipc

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Status is one process's account of itself. Each role fills in only the fields that apply to it.
type Status struct {
	Role    string    `json:"role"` // Role is Relay, Server, Dashboard or Client.
	Ready   bool      `json:"ready"`
	Problem string    `json:"problem,omitempty"`
	PID     int       `json:"pid"`
	Since   time.Time `json:"since"`
	Version string    `json:"version,omitempty"` // Version is empty if the process is of the first release.

	Hint     string    `json:"hint,omitempty"` // Hint says how to fix the Problem.
	Warnings []Warning `json:"warnings,omitempty"`

	// Certificates are the TLS certificates that the process serves or depends on, other than a relay's self-signed one.
	Certificates []Certificate `json:"certificates,omitempty"`
	Published    []Publication `json:"published,omitempty"`

	// Listen is where a relay listens, or a server's ssh_listen.
	Listen string `json:"listen,omitempty"`
	// Address is what others dial to get to a relay or a dashboard. For a client, it is the relay in use.
	Address string `json:"address,omitempty"`
	// Online names the servers that are linked to a relay.
	Online []string `json:"online,omitempty"`
	// Servers says more of the same servers, by name. A relay of the first release leaves it out.
	Servers map[string]LinkedServer `json:"servers,omitempty"`

	// Links and Totals are a server's. Sessions is counted by relays too.
	Links    []Link  `json:"relays,omitempty"`
	Totals   *Totals `json:"totals,omitempty"`
	Sessions int     `json:"sessions"`
	// LeasesAtStake counts the leases that a stop of the server would end.
	LeasesAtStake int `json:"leases_at_stake,omitempty"`
	// P2P says that a server offers direct paths, or that a relay has the UDP port which they need.
	P2P bool `json:"p2p,omitempty"`
	// SessionsByPath counts a server's sessions by their [Session.Path]. It leaves out those that have none.
	SessionsByPath map[string]int `json:"sessions_by_path,omitempty"`

	// The remaining fields are a client's. HostKey is the fingerprint of its server's key.
	HostKey         string           `json:"host_key,omitempty"`
	Carrier         string           `json:"carrier,omitempty"`
	User            string           `json:"user,omitempty"`
	Ports           []target.Mapping `json:"ports,omitempty"`
	Bundle          string           `json:"bundle,omitempty"` // Bundle is the name by which it was connected.
	Server          string           `json:"server,omitempty"`
	Expires         time.Time        `json:"expires,omitzero"`
	RoundTripMillis float64          `json:"round_trip_ms,omitempty"`
	Stopped         bool             `json:"stopped,omitempty"` // It has stopped trying, for good or for a while.
	Clients         int              `json:"clients,omitempty"` // Clients counts the bundles that the same process runs.

	// Path is "relay" or "p2p" while a client is connected. PathReason says why it has no direct path, if its server offers them.
	Path       string `json:"path,omitempty"`
	PathReason string `json:"path_reason,omitempty"`
}

// Millis returns a round trip as [Status] and [Session] have it.
func Millis(roundTrip time.Duration) float64 { return float64(roundTrip.Microseconds()) / 1000 }

// FormatMillis returns such a round trip for people.
func FormatMillis(millis float64) string { return fmt.Sprintf("%.1f ms", millis) }

func (s Status) err() error {
	err := fmt.Errorf("the %s is not ready: %s", s.Role, s.Problem)
	if s.Bundle != "" {
		err = fmt.Errorf("the %s is not ready: %s: %s", s.Role, s.Bundle, s.Problem)
	}
	if s.Hint == "" {
		return err
	}
	return hint.Wrap(err, s.Hint)
}

// A Publication is a web application at one relay's web door.
type Publication struct {
	Service string `json:"service"`
	URL     string `json:"url"`
	Ready   bool   `json:"ready"` // If Ready is false, a warning or the relay's link says why.
}

// A Warning is something wrong that does not keep a process from being ready.
type Warning struct {
	Problem string `json:"problem"`
	Hint    string `json:"hint,omitempty"`
	Topic   Topic  `json:"topic,omitempty"` // Topic is empty for what can be found by reading the process's folder.
}

// A Topic is a kind of warning that only a running process can give.
type Topic string

// These are the topics.
const (
	TopicDuplicate   Topic = "duplicate"
	TopicCertificate Topic = "certificate"
	TopicPublish     Topic = "publish"
	TopicWebhook     Topic = "webhook"
)

// A Certificate says when a TLS certificate ends.
type Certificate struct {
	Of      string    `json:"of"`              // Of is Relay, Dashboard or Front.
	Relay   string    `json:"relay,omitempty"` // Relay names the relay whose certificate, or whose front's, this is.
	Expires time.Time `json:"expires"`
}

// Front stands for whatever speaks TLS in a relay's place: a web server before it, or a proxy on the way.
const Front = "front"

// A Link is a server's connection to one relay.
type Link struct {
	ID       int64  `json:"id"`
	Relay    string `json:"relay"`
	Linked   bool   `json:"linked"`
	Carrier  string `json:"carrier,omitempty"`
	Version  string `json:"version,omitempty"` // Version is the relay's, while it is linked.
	Sessions int    `json:"sessions"`
	Problem  string `json:"problem,omitempty"`
	Hint     string `json:"hint,omitempty"`

	// P2PProblem says why this relay's users get no direct path, though the server offers them.
	P2PProblem string `json:"p2p_problem,omitempty"`
}

// A LinkedServer is what a relay knows of a server only while that is online.
type LinkedServer struct {
	Version    string   `json:"version,omitempty"`
	Process    string   `json:"process,omitempty"`    // Process says which copy of the server has the link.
	Duplicates []string `json:"duplicates,omitempty"` // Duplicates are the other copies that ask for it.
}

// DuplicateHint says what to do about a duplicate server.
const DuplicateHint = "stop one of the two copies; a second server needs an empty folder, and a join code of its own"

// Warnings names each duplicate of the server that has that name.
func (s LinkedServer) Warnings(name string) []Warning {
	var warnings []Warning
	for _, duplicate := range s.Duplicates {
		problem := fmt.Sprintf("server %s has a duplicate, %s; the link stays with %s", name, duplicate, s.Process)
		warnings = append(warnings, Warning{Topic: TopicDuplicate, Problem: problem, Hint: DuplicateHint})
	}
	return warnings
}

// Totals are a server's figures since it started.
type Totals struct {
	Up       int64            `json:"bytes_up"`
	Down     int64            `json:"bytes_down"`
	Forwards int              `json:"forwards"` // Forwards counts those that are open now.
	Events   map[string]int64 `json:"events"`   // Events counts the audit events by kind.
}

// An Overview is the status of everything that runs in a state folder.
type Overview struct {
	Ready     bool     `json:"ready"` // Something is running, and all that runs is ready.
	Processes []Status `json:"processes"`
	Problem   error    `json:"-"` // Problem says why Ready is false.
}

// ReadOverview asks every process in dir for its status. One that fails to answer is listed as not ready.
func ReadOverview(ctx context.Context, dir string) Overview {
	// A bundle has no socket for a moment when it starts, fails or ends, and must not be overlooked then.
	const (
		attempts = 40
		pause    = 50 * time.Millisecond
	)
	for attempt := 1; ; attempt++ {
		overview := AskAll(ctx, dir)
		if !missesClient(overview.Processes) {
			return overview
		}
		if attempt == attempts || !wait.Sleep(ctx, pause) {
			overview.Ready = false
			overview.Problem = errors.Join(overview.Problem, errClientMissing)
			return overview
		}
	}
}

var errClientMissing = errors.New("the client is not ready: one of its bundles is starting or ending")

// missesClient reports whether some process runs more bundles than have answered.
func missesClient(processes []Status) bool {
	answered := make(map[int]int)
	for _, status := range processes {
		answered[status.PID]++
	}
	return slices.ContainsFunc(processes, func(status Status) bool { return status.Clients > answered[status.PID] })
}

// AskAll is [ReadOverview] with no wait for a bundle that has no socket at the moment.
func AskAll(ctx context.Context, dir string) Overview {
	processes := []Status{}
	var problems []error
	for _, name := range Names(dir) {
		if name == Background {
			continue
		}
		status, err := GetStatus.Call(ctx, dir, name, None{})
		if errors.Is(err, ErrNotRunning) {
			continue
		}
		if err != nil {
			status = Status{Role: name, Problem: err.Error()}
		}
		processes = append(processes, status)
		if !status.Ready {
			problems = append(problems, status.err())
		}
	}
	if len(processes) == 0 {
		problems = append(problems, explainNoProcess(dir))
	}
	return Overview{Ready: len(problems) == 0, Processes: processes, Problem: errors.Join(problems...)}
}

// explainNoProcess says why no process was found in dir.
func explainNoProcess(dir string) error {
	if _, err := os.ReadDir(dir); errors.Is(err, fs.ErrPermission) {
		return hint.New("this account cannot read the folder "+dir, "run this with sudo, or as the folder's owner")
	}
	return hint.New("nothing is running in "+dir, "start tw relay, tw serve or tw connect; or name its folder with --dir")
}
