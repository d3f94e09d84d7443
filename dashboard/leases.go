package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

type newLease struct {
	ID      string   `json:"id"`
	Name    string   `json:"name"`
	Ports   []string `json:"ports"`
	For     string   `json:"for"`
	Expires string   `json:"expires"` // the same, for those who have a date
	Single  bool     `json:"single_connection"`
	Reason  string   `json:"reason"`
	Doors   []string `json:"doors"`
	Peer    string   `json:"peer"`
	Key     string   `json:"key"`
	Invite  bool     `json:"invite"`
}

type leaseHandover struct {
	lease.Outcome
	handed
}

func (d *Dashboard) createLease(ctx context.Context, in newLease) (h leaseHandover, err error) {
	if in.For != "" && in.Expires != "" {
		return h, hint.Misuse(hint.New("the lease has two ends", "give one of for and expires"))
	}
	req := request.Request{
		Name:       in.Name,
		Rights:     request.Rights{Ports: in.Ports, Expires: new(cmp.Or(in.For, in.Expires)), Note: &in.Reason},
		Credential: request.Credential{Invite: in.Invite, Key: in.Key},
		Lease:      request.Lease{ID: in.ID, Single: in.Single, Doors: in.Doors, Peer: in.Peer},
	}
	h.Outcome, err = d.access.Leases.Create(ctx, req, h.deliver)
	return h, err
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

func (d *Dashboard) findLeases(r *http.Request) (p page[lease.Lease], err error) {
	if p, err = paginate[lease.Lease](r, nil); err == nil {
		p.Items, p.Total, err = d.access.Leases.List(r.Context(), (p.Page-1)*p.PerPage, p.PerPage)
	}
	return p, err
}

func (d *Dashboard) apiLease(r *http.Request) (lease.Lease, error) {
	return d.access.Leases.Get(r.Context(), r.PathValue("id"))
}

func (d *Dashboard) extendLease(r *http.Request, more string) (lease.Outcome, error) {
	return d.access.Leases.Extend(r.Context(), r.PathValue("id"), more)
}

func (d *Dashboard) apiExtendLease(r *http.Request) (lease.Outcome, error) {
	body, err := readJSON[struct{ For, Expires string }](r)
	if err != nil {
		return lease.Outcome{}, err
	}
	return d.extendLease(r, cmp.Or(body.Expires, body.For))
}

func (d *Dashboard) apiRevokeLease(r *http.Request) (lease.Outcome, error) {
	return d.access.Leases.Revoke(r.Context(), r.PathValue("id"))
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
	current := d.access.Settings.Get()
	about := fmt.Sprintf("Access for one job, which ends by itself. At most %d at a time, for up to %s each.", current.MaxLeases, current.MaxLease)
	return render(w, r, http.StatusOK, leasesPage(d.frame(r, "/leases"), r.URL, leases, about))
}

// renderNewLease shows the form, and with refused, why what was posted did not become a lease.
func (d *Dashboard) renderNewLease(w http.ResponseWriter, r *http.Request, refused error) error {
	doors, err := d.access.Leases.OpenDoors(r.Context())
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
		in.Doors = append(in.Doors, name)
	}
	h, err := d.createLease(r.Context(), in)
	if err != nil {
		return d.renderNewLease(w, r, err)
	}
	user := access.User{Name: h.Lease.Name, Ports: h.Lease.Ports, Expires: h.Lease.Expires}
	key := d.logins.bundles.put(handover{access.Outcome{User: user}, h.handed, browserOf(r.Context()), &h.Lease}, bundleLifetime)
	return conclude(w, r, "/bundles/"+key, leaseNotice("Created", h.Outcome), nil)
}

func leaseNotice(verb string, out lease.Outcome) notice {
	n := notice{good, verb + " lease " + out.Lease.Name + ".", strings.Join(out.Remarks(), " ")}
	if out.Repeat {
		n.Tone, n.Text = neutral, "Lease "+out.Lease.Name+" stays as it was."
	} else if out.Capped || len(out.Pending) > 0 {
		n.Tone = warning
	}
	return n
}

func (d *Dashboard) submitExtendLease(w http.ResponseWriter, r *http.Request) error {
	out, err := d.extendLease(r, lease.DefaultDuration.String())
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
