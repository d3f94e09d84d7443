package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

type newLease struct {
	ID      string      `json:"id"`
	Name    string      `json:"name"`
	Ports   []string    `json:"ports"`
	For     string      `json:"for"`
	Expires string      `json:"expires"` // the same, for those who have a date
	Single  bool        `json:"single_connection"`
	Reason  string      `json:"reason"`
	Doors   []door.Door `json:"doors"`
	Peer    string      `json:"peer"`
	Key     string      `json:"key"`
	Invite  bool        `json:"invite"`
}

type leaseHandover struct {
	access.LeaseOutcome
	handed
}

func (d *Dashboard) createLease(ctx context.Context, in newLease) (h leaseHandover, err error) {
	req := access.LeaseRequest{ID: in.ID, Name: in.Name}
	// A repeat is answered from the record, whatever has become of the rest: its end may be past by now.
	if _, err := d.access.Records().Lease(ctx, strings.ToLower(in.ID)); err != nil {
		if err := d.readLease(in, &req); err != nil {
			return h, hint.Misuse(err)
		}
	}
	h.LeaseOutcome, err = d.access.CreateLease(ctx, req, h.deliver)
	return h, err
}

func (d *Dashboard) readLease(in newLease, req *access.LeaseRequest) (err error) {
	req.Reason, req.Single, req.Doors = in.Reason, in.Single, in.Doors
	if in.Peer != "" {
		if req.Peer, err = netip.ParseAddr(in.Peer); err != nil {
			return hint.New("the peer is not one address", "write one such as 100.64.0.7")
		}
	}
	if in.For != "" && in.Expires != "" {
		return hint.New("the lease has two ends", "give one of for and expires")
	}
	if req.Ports, err = d.access.ReadPorts(in.Ports...); err != nil {
		return err
	}
	if req.Expires, err = dates.ParseEnd(in.For+in.Expires, time.Now()); err != nil {
		return err
	}
	req.Proof, err = proofFields{Invite: in.Invite, Key: in.Key}.read()
	return err
}

func (d *Dashboard) apiCreateLease(w http.ResponseWriter, r *http.Request) error {
	in, err := readJSON[newLease](r)
	if err != nil {
		return err
	}
	h, err := d.createLease(r.Context(), in)
	if err != nil {
		return err
	}
	if h.Repeat {
		return writeJSON(w, http.StatusOK, h)
	}
	return writeJSON(w, http.StatusCreated, h)
}

func (d *Dashboard) findLeases(r *http.Request) (p page[access.Lease], err error) {
	if p, err = paginate[access.Lease](r, nil); err == nil {
		p.Items, p.Total, err = d.access.Leases(r.Context(), (p.Page-1)*p.PerPage, p.PerPage)
	}
	return p, err
}

func (d *Dashboard) apiLease(r *http.Request) (access.Lease, error) {
	return d.access.Lease(r.Context(), r.PathValue("id"))
}

func (d *Dashboard) extendLease(r *http.Request, more string) (access.LeaseOutcome, error) {
	later, err := dates.ParseLater(more)
	if err != nil {
		return access.LeaseOutcome{}, hint.Misuse(err)
	}
	return d.access.ExtendLease(r.Context(), r.PathValue("id"), later)
}

func (d *Dashboard) apiExtendLease(r *http.Request) (access.LeaseOutcome, error) {
	body, err := readJSON[struct{ For, Expires string }](r)
	if err != nil {
		return access.LeaseOutcome{}, err
	}
	return d.extendLease(r, cmp.Or(body.Expires, body.For))
}

func (d *Dashboard) apiRevokeLease(r *http.Request) (access.LeaseOutcome, error) {
	return d.access.RevokeLease(r.Context(), r.PathValue("id"))
}

func (d *Dashboard) apiNotify(r *http.Request) (map[string]int, error) {
	notice, err := readJSON[ipc.Notice](r)
	if err != nil {
		return nil, err
	}
	told, err := d.access.Notify(r.Context(), notice)
	return map[string]int{"sessions": told}, err
}

func (d *Dashboard) showLeases(w http.ResponseWriter, r *http.Request) error {
	leases, err := d.findLeases(r)
	if err != nil {
		return err
	}
	current := d.access.Settings()
	about := fmt.Sprintf("Access for one job, which ends by itself. At most %d at a time, for up to %s each.", current.MaxLeases, current.MaxLease)
	return render(w, r, http.StatusOK, leasesPage(d.frame(r, "/leases"), r.URL, leases, about))
}

// renderNewLease shows the form, and with refused, why what was posted did not become a lease.
func (d *Dashboard) renderNewLease(w http.ResponseWriter, r *http.Request, refused error) error {
	doors, err := d.access.OpenDoors(r.Context())
	if err != nil {
		return err
	}
	if refused != nil {
		return render(w, r, statusOf(refused), newLeasePage(d.frame(r, "/leases", noticeOf(refused)), d.postedForm(r), r.PostForm, doors))
	}
	return render(w, r, http.StatusOK, newLeasePage(d.frame(r, "/leases"), d.formFor(r, access.User{}), nil, doors))
}

func (d *Dashboard) showNewLease(w http.ResponseWriter, r *http.Request) error {
	return d.renderNewLease(w, r, nil)
}

func (d *Dashboard) submitNewLease(w http.ResponseWriter, r *http.Request) error {
	if err := readForm(r); err != nil {
		return err
	}
	f, proof := d.postedForm(r), postedProof(r)
	in := newLease{
		Name: f.name, Ports: f.fields().Ports, For: f.expires, Reason: f.note, Single: r.PostForm.Has("single"),
		Peer: strings.TrimSpace(r.PostForm.Get("peer")), Key: proof.Key, Invite: proof.Invite,
	}
	for _, name := range r.PostForm["door"] {
		in.Doors = append(in.Doors, door.Door(name))
	}
	h, err := d.createLease(r.Context(), in)
	if err != nil {
		return d.renderNewLease(w, r, err)
	}
	user := access.User{Name: h.Lease.Name, Ports: h.Lease.Ports, Expires: h.Lease.Expires}
	key := d.logins.bundles.put(handover{access.Outcome{User: user}, h.handed, browserOf(r.Context()), &h.Lease}, bundleLifetime)
	return conclude(w, r, "/bundles/"+key, leaseNotice("Created", h.LeaseOutcome), nil)
}

func leaseNotice(verb string, out access.LeaseOutcome) notice {
	n := notice{good, verb + " lease " + out.Lease.Name + ".", strings.Join(out.Remarks(), " ")}
	if out.Repeat {
		n.Tone, n.Text = neutral, "Lease "+out.Lease.Name+" stays as it was."
	} else if out.Capped || len(out.Pending) > 0 {
		n.Tone = warning
	}
	return n
}

func (d *Dashboard) submitExtendLease(w http.ResponseWriter, r *http.Request) error {
	out, err := d.extendLease(r, access.LeaseSpan.String())
	return conclude(w, r, "/leases", leaseNotice("Extended", out), err)
}

func (d *Dashboard) submitRevokeLease(w http.ResponseWriter, r *http.Request) error {
	out, err := d.apiRevokeLease(r)
	return conclude(w, r, "/leases", leaseNotice("Revoked", out), err)
}

// countdown writes what is left as H:MM:SS.
func countdown(end time.Time) string {
	left := int(max(0, time.Until(end).Round(time.Second).Seconds()))
	return fmt.Sprintf("%d:%02d:%02d", left/3600, left/60%60, left%60)
}
