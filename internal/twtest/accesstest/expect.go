package accesstest

import (
	"errors"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// Equal fails the test unless got is want.
func Equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// Is fails the test unless err is or wraps want, which may be nil.
func Is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got the error %v, want %v", err, want)
	}
}

// Fails fails the test unless err has text in its message or its hint, and is not marked as the asker's mistake.
func Fails(t *testing.T, err error, text string) {
	t.Helper()
	expectError(t, err, text)
	Equal(t, "misuse", hint.IsMisuse(err), false)
}

// Misuse is like [Fails], for an error that must be marked as the asker's mistake.
func Misuse(t *testing.T, err error, text string) {
	t.Helper()
	expectError(t, err, text)
	Equal(t, "misuse", hint.IsMisuse(err), true)
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil {
		t.Fatalf("got no error, want one that says %q", text)
	}
	twtest.Contains(t, err.Error()+"\n"+hint.Of(err), text)
}
