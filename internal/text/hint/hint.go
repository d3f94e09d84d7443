// Package hint attaches the way out to an error. The command line prints it on a line of its own, and the
// dashboard beneath the error.
package hint

import "errors"

type hinted struct {
	error
	next string
}

func (h *hinted) Unwrap() error { return h.error }

// Wrap returns err with next as its hint, in place of any that it had. A nil err stays nil.
func Wrap(err error, next string) error {
	if err == nil {
		return nil
	}
	return &hinted{err, next}
}

// New returns an error that says problem and has next as its hint.
func New(problem, next string) error { return Wrap(errors.New(problem), next) }

// Of returns the outermost hint in err's chain, or "".
func Of(err error) string {
	if h, ok := errors.AsType[*hinted](err); ok {
		return h.next
	}
	return ""
}

// Upgrade is the error for a file, code or peer whose format is newer than this build knows.
func Upgrade(what string) error {
	return New(what+" comes from a newer version of tw", "upgrade tw on this machine")
}

type misuse struct{ error }

func (m misuse) Unwrap() error { return m.error }

// Misuse marks err as the asker's mistake: a command exits with 2, and the API answers 400. A nil err stays nil.
func Misuse(err error) error {
	if err == nil {
		return nil
	}
	return misuse{err}
}

// IsMisuse reports whether [Misuse] has marked err.
func IsMisuse(err error) bool {
	_, ok := errors.AsType[misuse](err)
	return ok
}
