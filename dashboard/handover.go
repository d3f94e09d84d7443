package dashboard

import (
	"io"
	"mime"
	"net/http"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// handoverLifetime is how long a new bundle or invite waits for the browser that has made it.
const handoverLifetime = 10 * time.Minute

var errHandoverGone = withStatus(http.StatusGone,
	hint.New("this bundle has been downloaded, or has expired",
		"if it is lost, rotate the user for a new one, or revoke the device and add it again"))

var localOnlyWarning = notice{
	Severity: warning,
	Text:     "This works on this machine only.",
	Hint:     "The relay is at a loopback address. For other machines, join a public one: tw join relay CODE",
}

// A delivery is the only copy of a new bundle or invite, as text.
type delivery struct {
	Bundle        string    `json:"bundle,omitempty"`
	File          string    `json:"file,omitempty"` // File is the name under which to save the bundle.
	Invite        string    `json:"invite,omitempty"`
	InviteExpires time.Time `json:"invite_lapses,omitzero"`
	Link          string    `json:"link,omitempty"`    // Link opens the invite in the console.
	Command       string    `json:"command,omitempty"` // Command is what the user types in order to connect.

	localOnly     bool // The relays are at loopback addresses, which no other machine can reach.
	hasPrivateKey bool
	forConsole    bool
	linkForPeople string
}

// receive is the [access.Deliver] that fills in d.
func (d *delivery) receive(h access.Handover) error {
	if h.Invite != nil {
		code := h.Invite.String()
		*d = delivery{
			Invite:        code,
			InviteExpires: h.InviteExpires,
			Link:          h.Link,
			Command:       "tw connect " + code,
			localOnly:     relayaddr.LocalOnly(h.Invite.Relays),
			forConsole:    h.ForConsole,
			linkForPeople: h.LinkForPeople(),
		}
		return nil
	}
	text, err := h.Bundle.Marshal()
	if err != nil {
		return err
	}
	file := h.FileName()
	*d = delivery{
		Bundle:        string(text),
		File:          file,
		Command:       "tw connect " + file,
		localOnly:     relayaddr.LocalOnly(h.Bundle.Relays),
		hasPrivateKey: h.Bundle.PrivateKey != nil,
	}
	return nil
}

// A pendingHandover is a delivery that waits for the browser that has made it.
type pendingHandover struct {
	delivery
	user  access.User
	lease *lease.Lease // lease is nil unless that is what was made.
	owner *browser     // owner is nil if a caller with a token has posted the form. Nobody can see it then.
}

// redirectToHandover keeps h for the browser that has sent r, and sends that to the page which shows h and n.
func (d *Dashboard) redirectToHandover(w http.ResponseWriter, r *http.Request, h pendingHandover, n notice) error {
	h.owner = browserOf(r)
	id := d.handovers.put(h, handoverLifetime)
	return redirectWithNotice(w, r, "/bundles/"+id, n)
}

// findHandover returns the handover in r's path, if this browser has made it and has not downloaded it yet.
func (d *Dashboard) findHandover(r *http.Request) (pendingHandover, error) {
	h, ok := d.handovers.get(r.PathValue("id"))
	if !ok || h.owner == nil || h.owner != browserOf(r) {
		return pendingHandover{}, errHandoverGone
	}
	return h, nil
}

func (d *Dashboard) showHandover(w http.ResponseWriter, r *http.Request) error {
	h, err := d.findHandover(r)
	if err != nil {
		return err
	}
	section := "/users"
	if h.lease != nil {
		section = "/leases"
	}
	return render(w, r, http.StatusOK, handoverPage(d.frame(r, section), h, r.URL.Path+"/download"))
}

// downloadBundle sends a bundle, once.
func (d *Dashboard) downloadBundle(w http.ResponseWriter, r *http.Request) error {
	h, err := d.findHandover(r)
	if err != nil {
		return err
	}
	if r.Method == http.MethodGet { // A HEAD must not use the bundle up.
		if _, ok := d.handovers.take(r.PathValue("id")); !ok {
			return errHandoverGone
		}
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": h.File}))
	_, err = io.WriteString(w, h.Bundle)
	return err
}

// A doorLine is something to copy, for a lease's holder who has no tw.
type doorLine struct {
	id    string // id is that of the element on the page.
	label string
	text  string
}

// hasDoors reports whether c, which may be nil, has any door.
func hasDoors(c *lease.Connect) bool { return c != nil && (hasKeyDoor(c) || c.Mesh != "") }

// hasKeyDoor reports whether c has a door at which the holder needs their key.
func hasKeyDoor(c *lease.Connect) bool { return c.SSH != "" || c.HTTP != "" }

// doorLines returns the lines for the doors that c has.
func doorLines(c *lease.Connect) []doorLine {
	lines := []doorLine{
		{id: "ssh", label: "With OpenSSH", text: c.SSHCommand},
		{id: "known", label: "The gateway's line for known_hosts", text: c.KnownHosts},
		{id: "http", label: "With a signed POST", text: c.HTTP},
		{id: "mesh", label: "From the peer", text: c.Mesh},
	}
	return slices.DeleteFunc(lines, func(line doorLine) bool { return line.text == "" })
}
