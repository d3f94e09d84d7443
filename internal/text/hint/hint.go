// Package hint attaches to an error the next thing to try. The command line prints the hint on a line of its own, and
// the dashboard shows it beneath the error.
package hint

import "errors"

type hintedError struct {
	err  error
	hint string
}

func (e *hintedError) Error() string { return e.err.Error() }
func (e *hintedError) Unwrap() error { return e.err }

// Wrap returns err with a hint, in place of any that it had. A nil err stays nil.
func Wrap(err error, hint string) error {
	if err == nil {
		return nil
	}
	return &hintedError{err: err, hint: hint}
}

// New returns an error that says problem and has a hint.
func New(problem, hint string) error {
	return Wrap(errors.New(problem), hint)
}

// Of returns the outermost hint in err's chain, or "".
func Of(err error) string {
	if hinted, ok := errors.AsType[*hintedError](err); ok {
		return hinted.hint
	}
	return ""
}

// Upgrade returns the error for a file, code or peer whose format is newer than this build knows.
func Upgrade(what string) error {
	return New(what+" comes from a newer version of tw", "upgrade tw on this machine")
}

type misuseError struct {
	err error
}

func (e misuseError) Error() string { return e.err.Error() }
func (e misuseError) Unwrap() error { return e.err }

// Misuse marks err as a mistake in the request: a command exits with 2, and the API answers 400. A nil err stays nil.
func Misuse(err error) error {
	if err == nil {
		return nil
	}
	return misuseError{err: err}
}

// IsMisuse reports whether [Misuse] has marked err.
func IsMisuse(err error) bool {
	_, ok := errors.AsType[misuseError](err)
	return ok
}
