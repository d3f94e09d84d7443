package access

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// A Lease is a lease as operators see one.
type Lease struct {
	serverdb.Lease
	Connect *Connect `json:"connect,omitempty"` // while it is open
}

// Lasted returns how long the lease was open, or has been.
func (l Lease) Lasted() time.Duration { return cmp.Or(l.Closed, time.Now()).Sub(l.Created) }

// DoorNames lists the lease's doors for people, with where its mesh door listens.
func (l Lease) DoorNames() string {
	var all []string
	for _, d := range l.Doors {
		if all = append(all, string(d)); d == door.Mesh && l.Connect != nil && l.Mesh != "" {
			all[len(all)-1] += " at " + l.Mesh
		}
	}
	return strings.Join(all, ", ")
}

// Connect says where a lease's holder connects. A door that the lease does not name is left out.
type Connect struct {
	Relays     []string `json:"relays"`
	HostKey    string   `json:"host_key"`
	SSH        string   `json:"ssh,omitempty"`         // the gateway's address
	SSHCommand string   `json:"ssh_command,omitempty"` // reaches the host's sshd, or opens the lease's ports
	KnownHosts string   `json:"known_hosts,omitempty"` // the line that pins the gateway
	HTTP       string   `json:"http,omitempty"`
	Mesh       string   `json:"mesh,omitempty"`
}

func (a *Access) describeLease(ctx context.Context, l serverdb.Lease) (Lease, error) {
	if !l.Closed.IsZero() {
		return Lease{Lease: l}, nil
	}
	host, err := sshkey.Load(filepath.Join(a.dir, sshkey.HostKeyFile))
	if err != nil {
		return Lease{}, err
	}
	relays, err := a.Relays(ctx)
	c := &Connect{Relays: []string{}, HostKey: sshkey.Text(host.PublicKey()), Mesh: l.Mesh}
	for _, r := range relays {
		if c.Relays = append(c.Relays, r.Address); r.Gateway() != "" && slices.Contains(l.Doors, door.SSH) {
			c.SSH = cmp.Or(c.SSH, r.Gateway())
		}
		if r.HTTPDoor && slices.Contains(l.Doors, door.HTTP) {
			c.HTTP = cmp.Or(c.HTTP, "https://"+r.Address+"/tunnel/"+l.ID+"/tcp")
		}
	}
	if c.SSH != "" {
		c.SSHCommand, c.KnownHosts = sshCommand(l, c.SSH), knownhosts.Line([]string{c.SSH}, host.PublicKey())
	}
	return Lease{l, c}, err
}

func sshCommand(l serverdb.Lease, gateway string) string {
	if i := slices.IndexFunc(l.Ports, func(m target.Mapping) bool { return m.Port == 22 }); i >= 0 {
		return fmt.Sprintf("ssh -J %s@%s -o HostKeyAlias=tw-%.12s root@%s", l.ID, gateway, l.ID, l.Ports[i].Host)
	}
	host, port, _ := net.SplitHostPort(gateway)
	words := []string{"ssh -N"}
	for _, m := range l.Ports {
		words = append(words, fmt.Sprintf("-L %d:%s", m.Local, m.Target))
	}
	return strings.Join(append(words, "-p", port, l.ID+"@"+host), " ")
}

// Lease returns one lease, by its ID, or by its name while it is open.
func (a *Access) Lease(ctx context.Context, which string) (Lease, error) {
	l, err := a.findLease(ctx, which)
	if err != nil {
		return Lease{}, err
	}
	return a.describeLease(ctx, l)
}

// Leases returns the open leases, and then the closed ones: limit of them from offset on, and how many there are.
func (a *Access) Leases(ctx context.Context, offset, limit int) (_ []Lease, total int, _ error) {
	if _, err := a.Tidy(ctx); err != nil { // the server may be down
		return nil, 0, err
	}
	all, err := a.db.OpenLeases(ctx)
	if err != nil {
		return nil, 0, err
	}
	page := all[min(offset, len(all)):min(offset+limit, len(all))]
	closed, total, err := a.db.ClosedLeases(ctx, max(0, offset-len(all)), limit-len(page))
	leases := []Lease{}
	for _, l := range slices.Concat(page, closed) {
		described, describeErr := a.describeLease(ctx, l)
		leases, err = append(leases, described), cmp.Or(err, describeErr)
	}
	return leases, len(all) + total, err
}

// leaseData is what an event says of a lease, for programs.
type leaseData struct {
	ID       string    `json:"id"`
	Name     string    `json:"name"`
	Expires  time.Time `json:"expires"`
	Connect  *Connect  `json:"connect,omitempty"`
	Reason   string    `json:"reason,omitempty"` // why it has closed
	Duration float64   `json:"duration_seconds,omitempty"`
}

func leaseEvent(ctx context.Context, kind audit.Kind, l serverdb.Lease) audit.Event {
	return Lease{Lease: l}.event(ctx, kind)
}

func (l Lease) event(ctx context.Context, kind audit.Kind) audit.Event {
	data, detail := leaseData{ID: l.ID, Name: l.Name, Expires: l.Expires.UTC(), Connect: l.Connect}, "ports "+target.Join(l.Ports)+"; expires "+dates.Format(l.Expires)
	if kind == audit.LeaseClosed {
		data.Reason, data.Duration, detail = l.EndedBy, l.Lasted().Round(time.Millisecond).Seconds(), l.EndedBy+" after "+display.Duration(l.Lasted())
	} else if kind == audit.LeaseCreated && l.Reason != "" {
		detail += "; " + l.Reason
	}
	text, _ := json.Marshal(data) // it has nothing that could fail
	return audit.Event{Time: time.Now(), Kind: kind, Actor: Actor(ctx), User: l.Name, Detail: detail, Data: audit.JSON(text)}
}

// AnnounceLeases records, for the running server, where each lease's mesh door listens, and that a lease has become
// ready: its mesh door is open, and unless that is its only door, a relay has confirmed its UUID.
func (a *Access) AnnounceLeases(ctx context.Context, mesh map[string]string) error {
	open, err := a.db.OpenLeases(ctx)
	if err != nil || !slices.ContainsFunc(open, func(l serverdb.Lease) bool { return !l.Ready || l.Mesh != mesh[l.ID] }) {
		return err
	}
	_, err = a.locked(ctx, func(*edit) error {
		open, err := a.db.OpenLeases(ctx)
		for _, l := range open {
			err = cmp.Or(err, a.announce(ctx, l, mesh[l.ID]))
		}
		return err
	})
	return err
}

func (a *Access) announce(ctx context.Context, l serverdb.Lease, mesh string) error {
	placements, err := a.db.PlacementsOf(ctx, l.Name)
	confirmed := slices.ContainsFunc(placements, func(p serverdb.Placement) bool { return p.State == serverdb.Confirmed })
	ready := (mesh != "") == l.Peer.IsValid() && (confirmed || slices.Equal(l.Doors, []door.Door{door.Mesh}))
	if err != nil || l.Mesh == mesh && (l.Ready || !ready) {
		return err
	}
	l.Mesh, l.Ready = mesh, l.Ready || ready
	described, err := a.describeLease(ctx, l)
	if err != nil || !ready {
		return cmp.Or(err, a.db.PutLease(ctx, l))
	}
	return a.db.Update(ctx, func(tx *serverdb.Store) error {
		return cmp.Or(tx.PutLease(ctx, l), tx.AddEvents(ctx, described.event(ctx, audit.LeaseReady)))
	})
}
