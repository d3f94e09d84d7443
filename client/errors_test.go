package client_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// pipe sends nothing to a port, and discards the answer.
func pipe(ctx context.Context, c *client.Client, port int) error {
	_, out := io.Pipe()
	return c.Pipe(ctx, strconv.Itoa(port), strings.NewReader(""), out)
}

func TestRevoked(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	f := newFixture(t, twtest.Echo(t).Port)
	dialer := f.client(client.Config{})
	conn := f.dial(dialer)
	twtest.Check(t, twtest.Ping(conn))

	connected := make(chan struct{})
	runner := f.client(client.Config{
		Ports:     []string{fmt.Sprintf("%d:%d", twtest.FreePort(), f.port)},
		Connected: func(client.Connection) { close(connected) },
	})
	ran := make(chan error, 1)
	go func() { ran <- runner.Run(ctx) }()
	<-connected

	f.ann.revoke()
	_, err := dialer.Dial(ctx, "tcp", twtest.Local(f.port))
	wantError(t, err, client.ErrRevoked)
	wantError(t, readError(conn), client.ErrRevoked)
	twtest.Await(t, "a write to fail", func() bool {
		_, err = conn.Write([]byte("x"))
		return err != nil
	})
	wantError(t, err, client.ErrRevoked)
	err = <-ran
	wantError(t, err, client.ErrRevoked)
	twtest.Contains(t, err.Error(), "revoked")
	twtest.Contains(t, hint.Of(err), "tw list users")

	// These clients have never been connected, and meet the relay's refusal.
	_, err = f.client(client.Config{}).Dial(ctx, "tcp", twtest.Local(f.port))
	wantError(t, err, client.ErrRevoked)
	wantError(t, pipe(ctx, f.client(client.Config{}), f.port), client.ErrRevoked)
	_, err = f.client(client.Config{}).Certify(ctx, "deploy", offlineBundle(t).PublicKey)
	wantError(t, err, client.ErrRevoked)
}

func TestOffline(t *testing.T) {
	t.Parallel()
	b := offlineBundle(t)
	c := twtest.Must(client.New(client.Config{Bundle: twtest.Must(b.Marshal())}))
	_, err := c.Certify(t.Context(), "deploy", b.PublicKey)
	wantError(t, err, client.ErrOffline)

	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, err = client.Enrol(ctx, client.Config{Dir: t.TempDir()}, offlineInvite(t))
	wantError(t, err, client.ErrOffline)
}

func TestPipeToATargetThatIsNotGranted(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	twtest.Check(t, pipe(t.Context(), f.client(client.Config{}), f.port))
	wantError(t, pipe(t.Context(), f.client(client.Config{}), twtest.Echo(t).Port), client.ErrNotGranted)
}

func TestAnInviteWorksOnce(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	invite := f.createUser("bob", time.Hour).invite
	cfg := client.Config{Dir: t.TempDir()}
	path := twtest.Must(client.Enrol(t.Context(), cfg, invite))
	if again := twtest.Must(client.Enrol(t.Context(), cfg, invite)); again != path {
		t.Errorf("got %s, and then %s", path, again)
	}
	cfg.Bundle = twtest.Must(os.ReadFile(path))
	twtest.Check(t, pipe(t.Context(), twtest.Must(client.New(cfg)), f.port))

	_, err := client.Enrol(t.Context(), client.Config{Dir: t.TempDir()}, invite)
	wantError(t, err, client.ErrRevoked)
}

func TestRevokedAfterAnOutage(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	f.ann.revoke()
	f.stopRelay()
	c := f.client(client.Config{})
	_, err := c.Dial(t.Context(), "tcp", twtest.Local(f.port))
	wantError(t, err, client.ErrOffline)

	// For a while the relay's refusal is retried, since it may not have heard of a new user yet.
	f.startRelay()
	_, err = c.Dial(t.Context(), "tcp", twtest.Local(f.port))
	wantError(t, err, client.ErrRevoked)
}
