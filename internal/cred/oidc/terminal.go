package oidc

import (
	"bufio"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// signOnTimeout is how long a person has to sign on.
const signOnTimeout = 15 * time.Minute

// Obtain gets tokens on a user's machine. It calls show with the address to open, and waits for the browser to come
// back to a loopback port. A browser on another machine cannot, so the user may instead paste the address at which it
// failed, which Obtain reads from pasted.
//
// A read cannot be interrupted, so a goroutine may still be reading pasted after Obtain has returned.
func (s *Source) Obtain(ctx context.Context, nonce string, show func(address string), pasted io.Reader) (Tokens, error) {
	errTimeout := hint.New("the browser has not come back", "run this again")
	ctx, cancel := context.WithTimeoutCause(ctx, signOnTimeout, errTimeout)
	defer cancel()

	listener, err := listen(ctx, s.Client)
	if err != nil {
		return Tokens{}, err
	}
	flow := Flow{
		Redirect: callbackAt(listener.Addr().String()),
		State:    rand.Text(),
		Nonce:    nonce,
		Verifier: oauth2.GenerateVerifier(),
	}
	receiver := &answerReceiver{state: flow.State, answers: make(chan url.Values, 1)}
	server := &http.Server{Handler: receiver, ReadHeaderTimeout: time.Minute}
	defer server.Close()
	go server.Serve(listener) //nolint:errcheck // If it fails, pasting still works.

	address, err := s.Begin(ctx, flow)
	if err != nil {
		return Tokens{}, err
	}
	show(address)
	go receiver.readPasted(pasted)

	select {
	case answer := <-receiver.answers:
		return s.Finish(ctx, flow, answer)
	case <-ctx.Done():
		return Tokens{}, context.Cause(ctx)
	}
}

func listen(ctx context.Context, c Client) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", loopback(c.RedirectPort))
	if err != nil && c.RedirectPort != 0 {
		err = fmt.Errorf("the provider sends the browser back to local port %d, which cannot be opened: %w", c.RedirectPort, err)
		return nil, hint.Wrap(err, "end what listens there, such as another tw login; the port is the server's sso_redirect_port")
	}
	return listener, err
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func callbackAt(address string) string { return "http://" + address + "/callback" }

// An answerReceiver takes the provider's answer from the browser or from a pasted line, whichever comes first.
type answerReceiver struct {
	state   string
	answers chan url.Values
}

func (a *answerReceiver) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer := r.URL.Query()
	if answer.Get("state") != a.state {
		http.NotFound(w, r)
		return
	}
	// The page is sent whole before the answer is delivered, since the server may then be closed at once.
	const page = "You can close this tab, and go back to tw.\n"
	w.Header().Set("Content-Length", strconv.Itoa(len(page)))
	_, _ = io.WriteString(w, page)
	_ = http.NewResponseController(w).Flush()
	a.deliver(answer)
}

// readPasted takes the first line that is not blank as the address to which the browser was sent.
func (a *answerReceiver) readPasted(pasted io.Reader) {
	lines := bufio.NewScanner(pasted)
	for lines.Scan() {
		line := strings.TrimSpace(lines.Text())
		if line == "" {
			continue
		}
		_, query, _ := strings.Cut(line, "?")
		answer, _ := url.ParseQuery(query) // Finish reports what is missing.
		a.deliver(answer)
		return
	}
}

// deliver never blocks. It drops the answer if another is waiting.
func (a *answerReceiver) deliver(answer url.Values) {
	select {
	case a.answers <- answer:
	default:
	}
}
