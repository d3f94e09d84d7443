// Package dashboard serves a server's pages, its JSON API and its metrics, all behind a login.
//
// It is one more operator of the state folder: it changes rights as the commands do, and asks the running server
// for what is live. Make one with [New], after the server, and then call [Dashboard.Run].
package dashboard

//go:generate go tool -modfile=../.ci/tools.mod templ generate -log-level warn

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/tlscert"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Config says how to run a dashboard.
type Config struct {
	// Dir is the server's state folder. The dashboard goes by that server's settings, such as "dashboard".
	Dir string

	// Log receives the dashboard's messages. Nil discards them.
	Log *slog.Logger
}

// A Dashboard is a dashboard that is listening.
type Dashboard struct {
	dir      string
	log      *slog.Logger
	hub      *logging.Hub
	access   *serverdir.Dir
	started  config.Settings // what the process is running with
	since    time.Time
	socket   *ipc.Socket
	listener net.Listener
	cert     *tlscert.Certificate // nil without TLS
	url      string
	logins   logins
	samples  samples
}

// New opens the dashboard's port. The caller must call Run or Close.
func New(ctx context.Context, cfg Config) (_ *Dashboard, err error) {
	d := &Dashboard{dir: cfg.Dir, log: logging.For(cfg.Log, logging.Dashboard), since: time.Now()}
	d.hub = logging.HubOf(d.log)
	if d.access, err = serverdir.Open(ctx, cfg.Dir); err != nil {
		return nil, err
	}
	d.started = d.access.Settings.Get()
	if err = d.listen(ctx); err == nil {
		d.socket, err = ipc.Claim(cfg.Dir, ipc.Dashboard)
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Dashboard) listen(ctx context.Context) (err error) {
	s, scheme := d.started, "http"
	if s.DashboardTLSCert+s.DashboardTLSKey != "" {
		if d.cert, err = tlscert.Load(s.DashboardTLSCert, s.DashboardTLSKey, d.log); err != nil {
			return hint.Wrap(err, "give both --dashboard-tls-cert and --dashboard-tls-key, as PEM files that belong together")
		}
		scheme = "https"
	}
	addr, err := net.ResolveTCPAddr("tcp", s.DashboardListen)
	if err != nil {
		return fmt.Errorf("the dashboard's address: %w", err)
	}
	if !addr.IP.IsLoopback() && d.cert == nil && !s.DashboardInsecure {
		return hint.Misuse(hint.New("on "+s.DashboardListen+", the dashboard would send logins and bundles over the network in the clear",
			"add --dashboard-tls-cert and --dashboard-tls-key; or, on a network that you trust, --dashboard-insecure"))
	}
	d.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", addr.String())
	if errors.Is(err, netio.ErrAddressInUse) && s.Origins["dashboard"] == "" {
		d.log.Warn("the dashboard's usual port is in use, so it takes another", "address", s.DashboardListen)
		d.listener, err = new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	}
	if err != nil {
		return err
	}
	addr = d.listener.Addr().(*net.TCPAddr)
	host := addr.IP.String()
	if addr.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	if len(s.DashboardHosts) > 0 {
		host = s.DashboardHosts[0]
	} else if leaf := d.leaf(); leaf != nil && leaf.VerifyHostname(host) != nil && len(leaf.DNSNames) > 0 && leaf.DNSNames[0][0] != '*' {
		host = leaf.DNSNames[0]
	}
	d.url = scheme + "://" + net.JoinHostPort(host, strconv.Itoa(addr.Port))
	if d.cert != nil {
		d.listener = tls.NewListener(d.listener, &tls.Config{GetCertificate: d.cert.Get, NextProtos: []string{"h2", "http/1.1"}})
	}
	return nil
}

// leaf returns the certificate in use, or nil without TLS.
func (d *Dashboard) leaf() *x509.Certificate {
	if d.cert == nil {
		return nil
	}
	return d.cert.Current().Leaf
}

// Link returns a URL that logs one browser in, within five minutes. The audit trail names operator for its changes.
func (d *Dashboard) Link(operator string) string {
	return d.url + "/login?code=" + d.logins.newCode(operator)
}

// Close frees the port and the folder of a dashboard that will not run. After Run it does nothing.
func (d *Dashboard) Close() {
	if d.listener != nil {
		d.listener.Close()
	}
	if d.socket != nil {
		d.socket.Close()
	}
	d.access.Close()
}

// Run serves until ctx ends, and returns nil after such a stop.
func (d *Dashboard) Run(ctx context.Context) error {
	defer d.Close()
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	ipc.GetStatus.Handle(d.socket, func(context.Context, ipc.None) (ipc.Status, error) {
		return ipc.Status{Role: ipc.Dashboard, Ready: true, PID: os.Getpid(), Since: d.since, Address: d.url}, nil
	})
	ipc.NewLink.Handle(d.socket, func(_ context.Context, operator string) (ipc.LoginLink, error) {
		return ipc.LoginLink{URL: d.Link(operator), Lapses: time.Now().Add(codeLifetime)}, nil
	})
	tasks.Go(func() { d.socket.Serve(ctx) })
	tasks.Go(func() { d.sample(ctx) })

	server := &http.Server{
		Handler:           d.guard(d.routes()),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          slog.NewLogLogger(d.log.Handler(), slog.LevelDebug),
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	tasks.Go(func() {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		if server.Shutdown(grace) != nil {
			server.Close()
		}
	})
	d.log.Info("dashboard listening", "url", d.url)
	if err := server.Serve(d.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
