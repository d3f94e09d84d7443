package oidc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/tw-tunnel/tw/internal/cred/oidc/registration"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// maxAnswerSize is the most bytes that are read of a provider's answer.
const maxAnswerSize = 1 << 20

// A DownError says that a provider cannot be reached, or cannot serve requests now.
type DownError struct {
	Issuer string
	Err    error
}

func (e *DownError) Error() string { return e.Summary() + ": " + e.Err.Error() }
func (e *DownError) Unwrap() error { return e.Err }

// Summary names the provider, and leaves out the cause, which may describe this machine's network.
func (e *DownError) Summary() string {
	return "cannot reach the sign-on provider " + display.Clip(e.Issuer, maxQuoted)
}

// down returns a [DownError] with a hint.
func (s *Source) down(cause error) error {
	if inner, ok := errors.AsType[*url.Error](cause); ok {
		cause = inner.Err // The outer error only repeats the address.
	}
	const next = "try again later; if the provider is up, check this machine's network, and its proxy and ca settings"
	return hint.Wrap(&DownError{Issuer: s.Issuer, Err: cause}, cmp.Or(hint.Of(cause), next))
}

// A statusError is the status of an answer that is not 200.
type statusError int

func (e statusError) Error() string {
	return fmt.Sprintf("it answers %d %s", int(e), http.StatusText(int(e)))
}

func (e statusError) isOutage() bool {
	return e >= http.StatusInternalServerError || e == http.StatusTooManyRequests
}

// get returns the body at one of the provider's addresses. accessToken may be empty.
func (s *Source) get(ctx context.Context, address, accessToken string) ([]byte, error) {
	if err := registration.CheckURL(address); err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	if accessToken != "" {
		req.Header.Set("Authorization", "Bearer "+accessToken)
	}
	resp, err := s.HTTP.Do(req)
	if err != nil {
		return nil, s.down(err)
	}
	defer resp.Body.Close()
	status := statusError(resp.StatusCode)
	if status.isOutage() {
		return nil, s.down(status)
	}
	if status != http.StatusOK {
		return nil, status
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerSize))
	if err != nil {
		return nil, s.down(err)
	}
	return body, nil
}

func isDown(err error) bool {
	_, ok := errors.AsType[*DownError](err)
	return ok
}
