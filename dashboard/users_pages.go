package dashboard

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/access/settings"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func userPath(name string) string { return "/users/" + url.PathEscape(name) }

func (d *Dashboard) showUsers(w http.ResponseWriter, r *http.Request) error {
	users, err := d.findUsers(r)
	if err != nil {
		return err
	}
	return render(w, r, http.StatusOK, usersPage(d.frame(r, "/users"), r.URL, users))
}

// A userForm is the wizard's questions, with the answers so far.
type userForm struct {
	name, others, expires, note string
	way, accounts               string
	choices                     []portChoice
	expiresWas                  string // so that an end which is left alone is not read again, and found to be past
}

// A portChoice is a port that can be ticked, with the local port typed for it.
type portChoice struct {
	settings.Offer
	picked bool
	local  string
}

// formFor starts a form with the rights of u.
func (d *Dashboard) formFor(r *http.Request, u access.User) userForm {
	f := userForm{name: u.Name, note: u.Note, accounts: strings.Join(u.Accounts, ", ")}
	if !u.Expires.IsZero() {
		f.expires = u.Expires.Local().Format(time.DateTime)
	}
	for _, m := range u.Ports {
		f.choices = append(f.choices, portChoice{settings.Offer{Target: m.Target, Name: d.serviceName(m.Target)}, true, strconv.Itoa(m.Local)})
	}
	f.expiresWas = f.expires
	d.addOffers(r, &f)
	return f
}

func (d *Dashboard) addOffers(r *http.Request, f *userForm) {
	const enough = 8
	for _, offer := range d.access.Settings.Offers(r.Context()) {
		known := slices.ContainsFunc(f.choices, func(c portChoice) bool { return c.Target == offer.Target })
		if !known && (offer.Name != "" || len(f.choices) < enough) {
			f.choices = append(f.choices, portChoice{Offer: offer})
		}
	}
}

func (d *Dashboard) postedForm(r *http.Request) userForm {
	get := func(key string) string { return strings.TrimSpace(r.PostForm.Get(key)) }
	f := userForm{name: get("name"), others: get("others"), expires: get("expires"), expiresWas: get("expires_was"), note: get("note"), way: get("way"), accounts: get("accounts")}
	picked, _ := target.Parse(r.PostForm["port"]...) // the page wrote them
	for _, m := range picked {
		f.choices = append(f.choices, portChoice{settings.Offer{Target: m.Target, Name: d.serviceName(m.Target)}, true, get("local-" + m.Short())})
	}
	d.addOffers(r, &f)
	return f
}

func (f userForm) fields() request.Rights {
	fields := request.Rights{Ports: []string{f.others}, Expires: &f.expires, Note: &f.note, Accounts: strings.Fields(strings.ReplaceAll(f.accounts, ",", " "))}
	for _, c := range f.choices {
		if c.picked {
			fields.Ports = append(fields.Ports, strings.TrimPrefix(c.local+":"+c.Short(), ":"))
		}
	}
	return fields
}

// postedProof reads wayFields. A key that was pasted is never shown again, since it may be a private one.
func postedProof(r *http.Request) request.Credential {
	switch r.PostForm.Get("way") {
	case "invite":
		return request.Credential{Invite: true}
	case "key":
		return request.Credential{Key: cmp.Or(r.PostForm.Get("key"), "none")}
	}
	return request.Credential{}
}

func (c portChoice) defaultLocal() string {
	return strconv.Itoa(target.Assign([]target.Mapping{{Target: c.Target}})[0].Local)
}

func (d *Dashboard) showNewUser(w http.ResponseWriter, r *http.Request) (err error) {
	var model access.User
	if name := r.URL.Query().Get("copy"); name != "" {
		if model, err = d.access.Access.User(r.Context(), name); err != nil {
			return err
		}
	}
	return render(w, r, http.StatusOK, newUserPage(d.frame(r, "/users"), d.formFor(r, access.User{Ports: model.Ports, Expires: model.Expires}), model.Name))
}

func (d *Dashboard) submitNewUser(w http.ResponseWriter, r *http.Request) error {
	if err := readForm(r); err != nil {
		return err
	}
	f := d.postedForm(r)
	h, err := d.createUser(r.Context(), request.Request{Name: f.name, Rights: f.fields(), Credential: postedProof(r)})
	if err != nil {
		return render(w, r, statusOf(err), newUserPage(d.frame(r, "/users", noticeOf(err)), f, ""))
	}
	return d.handOver(w, r, "Created", h)
}

func outcomeNotice(verb string, out access.Outcome) notice {
	n := notice{good, verb + " " + out.User.Name + ".", strings.Join(out.Remarks(), " ")}
	if len(out.User.Pending) > 0 {
		n.Tone = warning
	}
	return n
}

func (d *Dashboard) handOver(w http.ResponseWriter, r *http.Request, verb string, h handover) error {
	h.owner = browserOf(r.Context())
	return conclude(w, r, "/bundles/"+d.logins.bundles.put(h, bundleLifetime), outcomeNotice(verb, h.Outcome), nil)
}

// waitingBundle returns the bundle that this browser has made and not yet downloaded.
func (d *Dashboard) waitingBundle(r *http.Request, take bool) (handover, error) {
	h, ok := d.logins.bundles.get(r.PathValue("id"), false)
	if ok = ok && h.owner != nil && h.owner == browserOf(r.Context()); ok && take {
		h, ok = d.logins.bundles.get(r.PathValue("id"), true)
	}
	if !ok {
		return handover{}, statusError{http.StatusGone, hint.New("this bundle has been downloaded, or has lapsed", "if it is lost, rotate the user for a new one")}
	}
	return h, nil
}

func (d *Dashboard) showHandover(w http.ResponseWriter, r *http.Request) error {
	h, err := d.waitingBundle(r, false)
	if err != nil {
		return err
	}
	tab := "/users"
	if h.lease != nil {
		tab = "/leases"
	}
	return render(w, r, http.StatusOK, handoverPage(d.frame(r, tab), h, r.URL.Path+"/download"))
}

func (d *Dashboard) downloadBundle(w http.ResponseWriter, r *http.Request) error {
	h, err := d.waitingBundle(r, r.Method == http.MethodGet)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": h.File}))
	_, err = io.WriteString(w, h.Bundle)
	return err
}

func (d *Dashboard) showUser(w http.ResponseWriter, r *http.Request) error {
	return d.renderUser(w, r, nil)
}

// renderUser shows a user's page. With refused, it shows the form as it was posted, and why it was not saved.
func (d *Dashboard) renderUser(w http.ResponseWriter, r *http.Request, refused error) error {
	if _, err := d.access.DB.OpenLease(r.Context(), r.PathValue("name")); err == nil {
		return redirect(w, r, "/leases")
	}
	u, err := d.apiUser(r)
	if err != nil {
		return err
	}
	sessions, err := d.sessions(r)
	if err != nil {
		return err
	}
	events, _, err := d.access.DB.Events(r.Context(), audit.Filter{User: u.Name, Kinds: audit.Kinds}, serverdb.Cursor{}, overviewRows)
	if err != nil {
		return err
	}
	sessions = sessionsOf(sessions, u.Name)
	listed := listedUser{u, len(sessions)}
	if refused != nil {
		return render(w, r, statusOf(refused), userPage(d.frame(r, "/users", noticeOf(refused)), listed, d.postedForm(r), sessions, events))
	}
	return render(w, r, http.StatusOK, userPage(d.frame(r, "/users"), listed, d.formFor(r, u), sessions, events))
}

func (d *Dashboard) submitUser(w http.ResponseWriter, r *http.Request) error {
	u, err := d.apiUser(r)
	if err = cmp.Or(err, readForm(r)); err != nil {
		return err
	}
	f := d.postedForm(r)
	fields := f.fields()
	if f.expires == f.expiresWas {
		fields.Expires = nil
	}
	if u.ByHand {
		fields.Note = nil
	}
	if list, err := d.access.Settings.Get().Services.Parse(fields.Ports...); err == nil && slices.Equal(list, u.Ports) {
		fields.Ports = nil // so that wildcards, which the form cannot show, stay
	}
	out, err := d.editUser(r.Context(), u.Name, fields)
	if err != nil {
		return d.renderUser(w, r, err)
	}
	return conclude(w, r, userPath(u.Name), outcomeNotice("Saved", out), nil)
}

// submitAction does something to the chosen users. What cannot be undone is first put as a question.
func (d *Dashboard) submitAction(w http.ResponseWriter, r *http.Request) error {
	if err := readForm(r); err != nil {
		return err
	}
	b, back := batch{action(r.PostForm.Get("action")), r.PostForm["name"]}, "/users"
	if len(b.Names) == 1 && r.PostForm.Has("single") {
		back = userPath(b.Names[0])
	}
	const rotate action = "rotate"
	switch {
	case len(b.Names) == 0:
		return conclude(w, r, back, notice{Tone: warning, Text: "Tick at least one user first."}, nil)
	case (b.Action == revoke || b.Action == rotate) && !r.PostForm.Has("confirmed"):
		u, _ := d.access.Access.User(r.Context(), b.Names[0]) // confirming reports a user who is gone
		return render(w, r, http.StatusOK, confirmPage(d.frame(r, "/users"), b, back, b.Action == rotate && !u.Certified))
	case b.Action == rotate && len(b.Names) == 1:
		h, err := d.rotateUser(r.Context(), b.Names[0], postedProof(r))
		if err != nil {
			return conclude(w, r, back, notice{}, err)
		}
		return d.handOver(w, r, "Rotated", h)
	}
	results, err := d.runBatch(r.Context(), b)
	if err != nil {
		return err
	}
	var done []string
	var total access.Outcome
	for _, result := range results {
		if result.Problem != nil {
			browserOf(r.Context()).tell(notice{bad, sentence(result.Problem.Error), capital(result.Problem.Hint)})
			continue
		}
		out := *result.Outcome
		done, total.ServerRunning = append(done, out.User.Name), out.ServerRunning
		total.Closed.Sessions += out.Closed.Sessions
		total.Closed.Forwards += out.Closed.Forwards
		total.User.Pending = append(total.User.Pending, out.User.Pending...)
	}
	if len(done) == 0 {
		return redirect(w, r, back)
	}
	slices.Sort(total.User.Pending)
	total.User.Name, total.User.Pending = some(done), slices.Compact(total.User.Pending)
	return conclude(w, r, back, outcomeNotice(actions[b.Action].done, total), nil)
}

func stateTone(state access.State) tone {
	switch state {
	case access.StateActive:
		return good
	case access.StateSuspended, access.StateExpired, access.StateInvited:
		return neutral
	case access.StateRevoked:
		return bad
	default:
		return warning
	}
}

func layerTone(layer access.LayerState) tone {
	switch layer {
	case access.LayerPresent, access.LayerCertificate:
		return good
	case access.LayerAbsent, access.LayerExpired:
		return neutral
	}
	return warning
}

// uuidLayer sums up layer 1 over all relays: pending at any, else present at any, else absent.
func uuidLayer(u access.User) access.LayerState {
	layer := access.LayerAbsent
	for _, at := range u.Relays {
		if layerTone(at.UUID) == warning {
			return at.UUID
		}
		if at.UUID == access.LayerPresent {
			layer = at.UUID
		}
	}
	return layer
}
