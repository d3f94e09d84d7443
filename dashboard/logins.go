package dashboard

import (
	"context"
	"crypto/rand"
	"maps"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	codeLifetime    = 5 * time.Minute
	browserLifetime = 12 * time.Hour
	bundleLifetime  = 10 * time.Minute
)

// A vault holds values in memory for a while, each under a random key of which it keeps only the hash.
type vault[T any] struct {
	mu    sync.Mutex
	items map[string]vaulted[T]
}

type vaulted[T any] struct {
	value  T
	lapses time.Time
}

func (v *vault[T]) put(value T, lifetime time.Duration) (key string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.items == nil {
		v.items = make(map[string]vaulted[T])
	}
	key = rand.Text()
	v.items[cred.HashSecret(key)] = vaulted[T]{value, time.Now().Add(lifetime).Round(0)} // by the wall clock, which runs during sleep
	return key
}

// get returns the value under key, and with remove, is the last to.
func (v *vault[T]) get(key string, remove bool) (value T, ok bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	item, ok := v.items[cred.HashSecret(key)]
	if remove {
		delete(v.items, cred.HashSecret(key))
	}
	if !ok || time.Now().After(item.lapses) {
		return value, false
	}
	return item.value, true
}

func (v *vault[T]) dropLapsed() {
	v.mu.Lock()
	defer v.mu.Unlock()
	maps.DeleteFunc(v.items, func(_ string, item vaulted[T]) bool { return time.Now().After(item.lapses) })
}

// logins are all in memory, so a restart logs every browser out, and no bundle ever reaches the disk.
type logins struct {
	codes    vault[string] // the operator
	browsers vault[*browser]
	bundles  vault[handover]
}

func (l *logins) newCode(operator string) string { return l.codes.put(operator, codeLifetime) }

func (l *logins) find(cookie string) *browser {
	b, _ := l.browsers.get(cookie, false)
	return b
}

func (l *logins) dropLapsed() {
	l.codes.dropLapsed()
	l.browsers.dropLapsed()
	l.bundles.dropLapsed()
}

// A browser is one that has logged in.
type browser struct {
	actor  string
	person *oidc.Person // if it has signed on

	mu      sync.Mutex
	notices []notice // for its next page
}

type browserKey struct{}

// browserOf returns nil for a caller with a token. A nil browser keeps no notices.
func browserOf(ctx context.Context) *browser {
	b, _ := ctx.Value(browserKey{}).(*browser)
	return b
}

func (b *browser) tell(n notice) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.notices = append(b.notices, n)
	}
}

func (b *browser) takeNotices() (notices []notice) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		notices, b.notices = b.notices, nil
	}
	return notices
}

// cookie has the port in its name, because browsers share cookies among all the ports of a host.
func (d *Dashboard) cookie(value string) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // Secure would keep it from being sent without TLS
		Name: "tw-" + strconv.Itoa(d.listener.Addr().(*net.TCPAddr).Port), Value: value, Path: "/",
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: d.cert != nil,
	}
}

func (d *Dashboard) logIn(w http.ResponseWriter, r *http.Request) error {
	if r.Method != http.MethodGet { // a link preview's HEAD must not use the code up
		return errNoLogin
	}
	operator, ok := d.logins.codes.get(r.URL.Query().Get("code"), true)
	if !ok {
		d.log.Warn("dashboard login refused", "address", r.RemoteAddr)
		return statusError{http.StatusUnauthorized, hint.New("this link has been used, or has lapsed", "get a new one with: tw dashboard")}
	}
	return d.welcome(w, r, &browser{actor: operator + " (dashboard)"}, browserLifetime)
}

func (d *Dashboard) welcome(w http.ResponseWriter, r *http.Request, b *browser, lifetime time.Duration) error {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	// Without the record the login still goes ahead: on a full disk, an operator may need to revoke someone.
	if err := d.access.DB.Record(audit.WithActor(r.Context(), b.actor), audit.Event{Kind: audit.DashboardOpened, Address: host}); err != nil {
		d.log.Error("audit trail not written", "problem", err)
	}
	d.log.Info("dashboard login accepted", "address", r.RemoteAddr, "by", b.actor)
	http.SetCookie(w, d.cookie(d.logins.browsers.put(b, lifetime)))
	return redirect(w, r, "/")
}

func (d *Dashboard) logOut(w http.ResponseWriter, r *http.Request) error {
	gone := d.cookie("") //nolint:gosec // as at cookie
	for _, cookie := range r.CookiesNamed(gone.Name) {
		d.logins.browsers.get(cookie.Value, true)
	}
	gone.MaxAge = -1
	http.SetCookie(w, gone)
	return render(w, r, http.StatusOK, outsidePage("You are logged out.", "To come back, get a link with: tw dashboard", d.offersSignOn()))
}
