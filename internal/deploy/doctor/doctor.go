// Package doctor checks a relay, a server or a bundle in stages, and stops at the first that fails.
// It changes nothing, and uses up no code.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// The results of a check.
const (
	OK      = "ok"
	Warning = "warning"
	Failed  = "failed"
)

// A Check is one stage, done.
type Check struct {
	Role   string `json:"role"`
	Stage  string `json:"stage"`
	Result string `json:"result"`
	Detail string `json:"detail"`
	Hint   string `json:"hint,omitempty"`
}

// A Doctor examines what is in one state folder. Each method returns the error of the stage that failed.
type Doctor struct {
	Dir      string
	Settings config.Settings

	// Report is given each check as it ends.
	Report func(Check)

	role string
}

func (d *Doctor) pass(stage, detail string) { d.Report(Check{d.role, stage, OK, detail, ""}) }

func (d *Doctor) warn(stage, detail, next string) {
	d.Report(Check{d.role, stage, Warning, detail, next})
}

// fail reports err, and returns it with next as its hint unless it has one.
func (d *Doctor) fail(stage string, err error, next string) error {
	if hint.Of(err) == "" {
		err = hint.Wrap(err, next)
	}
	d.Report(Check{d.role, stage, Failed, err.Error(), hint.Of(err)})
	return fmt.Errorf("the %s's check of %s failed: %w", d.role, stage, err)
}

// private checks that only their owner can read those of the files that exist.
func (d *Doctor) private(paths ...string) error {
	for _, path := range paths {
		info, err := os.Stat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return d.fail("files", err, "run this as the account that owns "+filepath.Dir(path))
		case runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 && info.IsDir():
			d.warn("files", fmt.Sprintf("others can look into %s", path), "chmod 700 "+path)
		case runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0:
			return d.fail("files", fmt.Errorf("%s has mode %04o, and holds a secret", path, info.Mode().Perm()), "chmod 600 "+path)
		}
	}
	d.pass("files", "readable, and private")
	return nil
}

var stages = [...]struct{ name, next string }{
	carrier.StageDNS:     {"DNS", "check the name; where only a proxy can resolve it, give --proxy or HTTPS_PROXY"},
	carrier.StageProxy:   {"proxy", "check the proxy's address and login; --proxy direct goes without one"},
	carrier.StageTCP:     {"TCP", "check that the relay is running, and that no firewall is in the way; behind one, give --proxy"},
	carrier.StageTLS:     {"TLS", "check that a relay, or a web server before one, listens there"},
	carrier.StageCarrier: {"carrier", "check that a web server in front passes the secret path on; if the relay was set up afresh, ask for a new bundle or code"},
}

// reach goes through the stages from DNS to the carrier, by a real dial. The error may be a vless.Refusal, which
// it leaves to the caller to report.
func (d *Doctor) reach(ctx context.Context, dialer *carrier.Dialer, relay relayaddr.Endpoint, id cred.UUID, dest target.Target) (*carrier.Conn, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	conn, err := vless.Dial(ctx, dialer, relay, id, dest)
	host, _, _ := net.SplitHostPort(relay.Address)
	details := [...]string{host + " resolves", "none is used", relay.Address + " accepts connections", "the certificate is pinned or trusted", "a round trip works"}
	if via, _ := proxy.For(dialer.Proxy, relay.Address); via != nil {
		details[carrier.StageDNS], details[carrier.StageProxy] = host+" is left to the proxy", via.Scheme+"://"+via.Host+" lets us through"
	}
	if conn != nil {
		details[carrier.StageCarrier] = string(conn.Kind) + " carries a round trip"
	}
	failed, _ := errors.AsType[*carrier.StageError](err)
	for stage, s := range stages {
		if failed != nil && int(failed.Stage) == stage {
			return nil, d.fail(s.name, err, s.next)
		}
		if d.pass(s.name, details[stage]); carrier.Stage(stage) == carrier.StageTLS {
			d.clock(ctx, dialer, relay)
		}
	}
	return conn, err
}

// clock only warns: a pinned relay works whatever the time.
func (d *Doctor) clock(ctx context.Context, dialer *carrier.Dialer, relay relayaddr.Endpoint) {
	theirs, err := dialer.Clock(ctx, relay)
	switch off := time.Since(theirs).Abs(); {
	case err != nil:
		d.warn("clock", "the relay does not tell its time", "")
	case off > time.Minute:
		d.warn("clock", "it is "+display.Duration(off)+" off the relay's", "set the clock: expiry and certificates go by it")
	default:
		d.pass("clock", "it agrees with the relay's")
	}
}
