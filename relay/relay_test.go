package relay

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// run runs a relay until stop is called or the test ends. If the test fails, it shows the relay's log.
func run(t *testing.T, cfg Config) (r *Relay, stop func()) {
	var log twtest.Buffer
	cfg.Log = slog.New(slog.NewTextHandler(&log, nil))
	ctx, cancel := context.WithCancel(context.Background())
	r = twtest.Must(New(ctx, cfg))
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(func() {
		stop()
		if t.Failed() {
			t.Log(log.String())
		}
	})
	return r, stop
}

// passLayer1 shows the relay the UUID of a join code.
func passLayer1(t *testing.T, joinCode string) error {
	code := twtest.Must(codes.ParseJoin(joinCode))
	conn, err := vless.Dial(t.Context(), new(carrier.Dialer), code.Endpoint, code.UUID, relaylink.ControlTarget)
	if err != nil {
		return err
	}
	return conn.Close()
}

func TestJoinCodeWorksAtOnce(t *testing.T) {
	r, _ := run(t, Config{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	first := twtest.Must(r.JoinCode(t.Context(), "office"))
	twtest.Check(t, passLayer1(t, first))

	second := twtest.Must(r.JoinCode(t.Context(), "office"))
	twtest.Check(t, passLayer1(t, second))
	if err := passLayer1(t, first); !errors.Is(err, vless.Refused) {
		t.Errorf("the replaced code gave %v", err)
	}
	if _, err := r.JoinCode(t.Context(), "../office"); err == nil {
		t.Error("a malformed name was given a code")
	}
}

func TestNewerStateIsLogged(t *testing.T) {
	var log twtest.Buffer
	cfg := Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: slog.New(slog.NewTextHandler(&log, nil))}
	r := twtest.Must(New(t.Context(), cfg))
	defer r.Close()
	twtest.Write(t, r.folder.File("state.json"), `{"version": 99}`)
	twtest.Contains(t, hint.Of(r.reload(t.Context())), "upgrade tw")
	twtest.Contains(t, log.String(), "newer version of tw")
}

func TestTypedSettings(t *testing.T) {
	t.Setenv("TW_LISTEN", "127.0.0.1:1")
	t.Setenv("TW_MAX_HANDSHAKES", "7")
	cfg := Config{
		Listen:         "127.0.0.1:2",
		Address:        "relay.example",
		PlainHTTP:      true,
		TrustedProxies: []string{"10.0.0.0/8", "::1"},
	}
	got := twtest.Must(cfg.settings())
	if got.Listen != cfg.Listen || got.Address != cfg.Address || !got.PlainHTTP || len(got.TrustedProxy) != 2 {
		t.Errorf("the fields gave %+v", got)
	}
	if got.MaxHandshakes != 7 {
		t.Errorf("TW_MAX_HANDSHAKES gave %d", got.MaxHandshakes)
	}

	cfg.IgnoreEnv = true
	if got := twtest.Must(cfg.settings()); got.MaxHandshakes == 7 {
		t.Error("IgnoreEnv let a variable through")
	}
	cfg.Settings = map[string]string{"listen": cfg.Listen}
	if _, err := cfg.settings(); err == nil {
		t.Error("a setting was accepted twice")
	}
}
