// Package proxy opens a TCP connection through an HTTP, HTTPS or SOCKS5 proxy. The proxy resolves the name.
// No error holds the proxy's login.
package proxy

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"golang.org/x/net/http/httpproxy"
	socks "golang.org/x/net/proxy"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Direct is the setting that turns the environment's proxy off.
const Direct = "direct"

var defaultPorts = map[string]string{"http": "80", "https": "443", "socks5": "1080", "socks5h": "1080"}

// Parse reads a proxy's URL. It returns nil for "" and [Direct].
func Parse(text string) (*url.URL, error) {
	if text == "" || text == Direct {
		return nil, nil
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || defaultPorts[u.Scheme] == "" || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return nil, hint.New("the proxy's URL is malformed",
			`write http://, https:// or socks5://, then [USER:PASSWORD@]HOST:PORT; in the login, write \ as %5C, @ as %40, / as %2F, # as %23 and % as %25`)
	}
	u.Host = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPorts[u.Scheme]))
	return u, nil
}

// For returns the proxy to use for address, or nil. A setting that is given decides. Otherwise HTTPS_PROXY or
// ALL_PROXY does, in either letter case, except for loopback and for what NO_PROXY lists.
func For(setting, address string) (*url.URL, error) {
	if setting != "" {
		return Parse(setting)
	}
	env := func(name string) string { return cmp.Or(os.Getenv(strings.ToLower(name)), os.Getenv(name)) }
	// httpproxy is asked only whether a proxy applies: it would pass over a malformed one in silence.
	applies, err := (&httpproxy.Config{HTTPSProxy: "http://proxy", NoProxy: env("NO_PROXY")}).ProxyFunc()(&url.URL{Scheme: "https", Host: address})
	if applies == nil {
		return nil, err
	}
	return Parse(cmp.Or(env("HTTPS_PROXY"), env("ALL_PROXY")))
}

// Dial connects to address through the proxy at via. roots, which may be nil, verify an HTTPS proxy.
// The connection is a *net.TCPConn or a *tls.Conn, with none of the far end's bytes read yet.
func Dial(ctx context.Context, via *url.URL, address string, roots *x509.CertPool) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", via.Host)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the proxy: %w", err)
	}
	raw := conn
	if via.Scheme == "https" {
		conn = tls.Client(conn, &tls.Config{ServerName: via.Hostname(), RootCAs: roots})
	}
	err = netio.During(ctx, raw, func() error {
		if strings.HasPrefix(via.Scheme, "socks") {
			return askSOCKS(conn, via, address)
		}
		return askCONNECT(conn, via, address)
	})
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		err = hint.Wrap(err, "name the proxy's certificate authority with --ca FILE")
	}
	if err != nil {
		return nil, fmt.Errorf("the proxy at %s: %w", via.Host, err)
	}
	return conn, nil
}

// ErrNoRoute says that the proxy works, but has not connected to the address.
var ErrNoRoute = errors.New("it did not connect")

func askCONNECT(conn net.Conn, via *url.URL, address string) error {
	request := "CONNECT " + address + " HTTP/1.1\r\nHost: " + address + "\r\n"
	if via.User != nil {
		password, _ := via.User.Password()
		request += "Proxy-Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(via.User.Username()+":"+password)) + "\r\n"
	}
	if _, err := io.WriteString(conn, request+"\r\n"); err != nil {
		return err
	}
	switch status, err := readStatus(conn); {
	case err != nil:
		return err
	case status == http.StatusProxyAuthRequired || status == http.StatusUnauthorized:
		return hint.Wrap(fmt.Errorf("it wants another login (HTTP %d)", status), "put USER:PASSWORD@, percent-encoded, into the proxy's URL")
	case status/100 != 2:
		return fmt.Errorf("%w to %s (HTTP %d)", ErrNoRoute, address, status)
	}
	return nil
}

// readStatus reads a byte at a time, since what follows the header belongs to the caller.
func readStatus(r io.Reader) (int, error) {
	var head []byte
	for b := make([]byte, 1); !bytes.HasSuffix(head, []byte("\n\r\n")) && !bytes.HasSuffix(head, []byte("\n\n")); head = append(head, b[0]) {
		if len(head) > 16<<10 {
			return 0, errors.New("its answer is too long")
		}
		if _, err := io.ReadFull(r, b); err != nil {
			return 0, fmt.Errorf("read its answer: %w", err)
		}
	}
	resp, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(head)), nil)
	if err != nil {
		return 0, errors.New("its answer is not HTTP")
	}
	defer resp.Body.Close()
	return resp.StatusCode, nil
}

// dialled gives the SOCKS library a connection that is open already.
type dialled struct{ conn net.Conn }

func (d dialled) Dial(_, _ string) (net.Conn, error) { return d.conn, nil }

func askSOCKS(conn net.Conn, via *url.URL, address string) error {
	dialer, err := socks.FromURL(via, dialled{conn})
	if err == nil {
		_, err = dialer.Dial("tcp", address)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}
