package serve

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestAProgramManagesUsers(t *testing.T) {
	ctx := t.Context()
	r := newTrio(t, carrier.Auto)
	end := time.Now().Add(time.Hour).Truncate(time.Second)
	ann := NewUser{Name: "ann", Ports: []string{"15432:5432", "22"}, Expires: end, Accounts: []string{"deploy"}, Note: "analyst"}
	made := twtest.Must(r.CreateUser(ctx, ann))
	invited := twtest.Must(r.CreateUser(ctx, NewUser{Name: "bob", Ports: []string{"80"}, InviteFor: time.Minute}))
	if made.Bundle == nil || made.Invite != "" || invited.Bundle != nil || !codes.IsInvite(invited.Invite) {
		t.Errorf("ann is handed %+v, and bob %+v", made, invited)
	}

	users := twtest.Must(r.Users(ctx))
	if len(users) != 2 || users[1].State != "invited" || !reflect.DeepEqual(users[0], made.User) {
		t.Fatalf("the users are %+v, and ann was made as %+v", users, made.User)
	}
	got := users[0]
	twtest.Contains(t, fmt.Sprint(got.State, got.Ports, got.Accounts, got.Note, got.Pending), "active[15432:5432 8022:22] [deploy]analyst[]")
	if !got.Expires.Equal(end) {
		t.Errorf("ann expires at %v, not %v", got.Expires, end)
	}

	if _, err := r.CreateUser(ctx, ann); !errors.Is(err, ErrExists) {
		t.Errorf("a second ann gives %v", err)
	}
	if revoked := twtest.Must(r.RevokeUser(ctx, "ann")); revoked.State != "revoked" || len(revoked.Pending) > 0 {
		t.Errorf("ann is left as %+v", revoked)
	}
	if _, err := r.RevokeUser(ctx, "ann"); !errors.Is(err, ErrNoUser) {
		t.Errorf("revoking ann again gives %v", err)
	}
}

func TestABadNewUserChangesNothing(t *testing.T) {
	r := newTrio(t, carrier.Auto)
	ports := []string{"5432"}
	ownKey := sshkey.Text(r.hostKey.PublicKey())
	for want, u := range map[string]NewUser{
		"not a valid name":   {Ports: ports},
		"needs from 1":       {Name: "ann"},
		"allow_targets":      {Name: "ann", Ports: []string{"db.example.com:5432"}},
		"in the past":        {Name: "ann", Ports: ports, Expires: time.Now().Add(-time.Minute)},
		"one way to prove":   {Name: "ann", Ports: ports, PublicKey: ownKey, InviteFor: time.Hour},
		"InviteFor must not": {Name: "ann", Ports: ports, InviteFor: -time.Hour},
	} {
		handover, err := r.CreateUser(t.Context(), u)
		twtest.Contains(t, fmt.Sprint(err), want)
		if handover.Bundle != nil || handover.Invite != "" {
			t.Errorf("%s: something was handed over", want)
		}
	}
	if users := twtest.Must(r.Users(t.Context())); len(users) > 0 {
		t.Errorf("these were made: %+v", users)
	}
}

func TestTheServerDoesNotNeedItsSocket(t *testing.T) {
	r := newTrio(t, carrier.Auto)
	twtest.Check(t, os.Remove(filepath.Join(r.dir.Path, "server.sock")))
	b, _ := r.user("ann", twtest.Echo(t).Port)
	r.logIn(b, r.carrier(b))
	twtest.Await(t, "the session", func() bool { return len(r.sessions.all()) == 1 })
	revoked := twtest.Must(r.RevokeUser(t.Context(), "ann"))
	if open := len(r.sessions.all()); open > 0 || len(revoked.Pending) > 0 {
		t.Errorf("%d sessions are open, and the change is pending at %v", open, revoked.Pending)
	}
}

func TestTypedSettings(t *testing.T) {
	t.Setenv("TW_MAX_SESSIONS", "none")
	if _, err := New(t.Context(), Config{Dir: t.TempDir()}); err == nil {
		t.Error("a bad TW_MAX_SESSIONS was accepted")
	}
	cfg := Config{Dir: t.TempDir(), IgnoreEnv: true, AllowTargets: []string{"plc", "192.0.2.0/24"}, ResumeFor: time.Minute}
	s := twtest.Must(New(t.Context(), cfg))
	if got := s.dir.Settings.Get(); !slices.Equal(got.AllowTargets, cfg.AllowTargets) || got.ResumeFor.Value() != time.Minute {
		t.Errorf("the settings are %v and %v", got.AllowTargets, got.ResumeFor)
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	twtest.Contains(t, fmt.Sprint(s.WaitReady(ctx)), "not ready")
	s.Close()
	twtest.Contains(t, fmt.Sprint(s.WaitReady(t.Context())), "stopped")
}

func TestACertificateIsNotCountedAgainstALeaseOfItsName(t *testing.T) {
	ctx := t.Context()
	r := newTrio(t, carrier.Auto)
	echo := twtest.Echo(t)
	port := strconv.Itoa(echo.Port)
	var vendor *bundle.Bundle
	asked := request.Request{Name: "vendor", Rights: request.Rights{Ports: []string{port}}, Lease: request.Lease{Single: true}}
	twtest.Must(r.dir.Leases.Create(ctx, asked, func(given access.Handover) error {
		vendor = given.Bundle
		return nil
	}))

	authority := twtest.Must(ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))))
	key := twtest.Must(ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))))
	twtest.Must(r.dir.Access.CreateAuthority(ctx, authority.PublicKey(), access.Authority{Ports: twtest.Must(target.Parse(port))}))
	cert := &ssh.Certificate{Key: key.PublicKey(), CertType: ssh.UserCert, ValidPrincipals: []string{"vendor"}, ValidBefore: ssh.CertTimeInfinity}
	twtest.Check(t, cert.SignCert(rand.Reader, authority))

	direct := twtest.Must(net.Listen("tcp", "127.0.0.1:0"))
	background(t, func(ctx context.Context) error {
		r.acceptEach(ctx, direct, func(conn net.Conn, from netip.AddrPort) {
			r.accept(ctx, conn, origin{entrance: bySSHListen, from: from})
		})
		return nil
	})
	conn := twtest.Must(net.Dial("tcp", direct.Addr().String()))
	defer conn.Close()
	twtest.Must(tunnel.LogIn(ctx, conn, "vendor", sshkey.Fingerprint(vendor.HostKey), twtest.Must(ssh.NewCertSigner(cert, key))))
	twtest.Await(t, "the certificate's session", func() bool { return len(r.sessions.all()) == 1 })

	twtest.Check(t, twtest.Ping(twtest.Must(r.logIn(vendor, r.carrier(vendor)).Dial("tcp", twtest.Local(echo.Port)))))
}
