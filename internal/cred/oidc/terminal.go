package oidc

import (
	"bufio"
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// patience is how long a person has to sign on.
const patience = 15 * time.Minute

// Obtain gets a token on a user's machine. show is given the address to open. The browser comes back to a loopback
// port; where it is on another machine, the address at which it fails is read as a line of pasted.
func (s *Source) Obtain(ctx context.Context, nonce string, show func(address string), pasted io.Reader) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, hint.New("the browser has not come back", "run this again"))
	defer cancel()
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	flow := Flow{"http://" + l.Addr().String() + "/callback", rand.Text(), nonce, oauth2.GenerateVerifier()}
	answers := make(chan url.Values, 1)
	offer := func(answer url.Values) {
		select {
		case answers <- answer:
		default:
		}
	}
	server := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("state") != flow.State {
			http.NotFound(w, r)
			return
		}
		_, _ = io.WriteString(w, "You can close this tab, and go back to tw.\n")
		offer(r.URL.Query())
	})}
	defer server.Close()
	go server.Serve(l) //nolint:errcheck // pasting works without it

	address, err := s.Begin(ctx, flow)
	if err != nil {
		return "", err
	}
	show(address)
	go func() { // a read cannot be interrupted, so this may outlast the call
		for lines := bufio.NewScanner(pasted); lines.Scan(); {
			if line := strings.TrimSpace(lines.Text()); line != "" {
				_, query, _ := strings.Cut(line, "?")
				answer, _ := url.ParseQuery(query) // Finish says what is missing
				offer(answer)
				return
			}
		}
	}()
	select {
	case answer := <-answers:
		return s.Finish(ctx, flow, answer)
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
}
