package access

import (
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A KeyProblem is a line of authorized_keys that lets nobody reach anything.
type KeyProblem struct {
	Line    int
	Text    string
	Problem string
	Mend    string
}

// KeyProblems returns each such line. With a zero now, expiry is not counted.
func KeyProblems(file *authkeys.File, now time.Time) (problems []KeyProblem) {
	for _, e := range file.Entries() {
		p := KeyProblem{Line: e.Line, Text: e.Text}
		switch {
		case e.Err != nil:
			p.Problem, p.Mend = e.Err.Error(), hint.Of(e.Err)
		case keyState(e, now) == LayerExpired:
			p.Problem, p.Mend = "it expired "+dates.Format(e.Expires), "give it a later expiry-time, as tw edit user --expires does, or remove it"
		case len(e.Permits) == 0:
			p.Problem = "it opens no port"
			p.Mend = `add permitopen="127.0.0.1:PORT" in front, and after restrict also port-forwarding`
		default:
			continue
		}
		problems = append(problems, p)
	}
	return problems
}
