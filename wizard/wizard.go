// Package wizard asks questions on a terminal and fills in a request. It changes nothing itself.
//
// Callers must check that there is a terminal: at the end of other input, a form would accept its defaults.
package wizard

import (
	"context"
	"errors"
	"io"

	tea "charm.land/bubbletea/v2"
	"charm.land/huh/v2"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// ErrCancelled says that the person at the terminal chose not to go on.
var ErrCancelled = errors.New("cancelled; nothing was changed")

// A Terminal is where questions are asked.
type Terminal struct {
	In  io.Reader
	Out io.Writer
}

func (t Terminal) ask(ctx context.Context, groups ...*huh.Group) error {
	keys := huh.NewDefaultKeyMap()
	keys.MultiSelect.Toggle.SetHelp("space", "pick")
	keys.MultiSelect.SelectAll.Unbind() // with it, the line of keys is too long for 80 columns
	keys.MultiSelect.SelectNone.Unbind()
	// Signals are the caller's: the form's own handler takes SIGTERM for a finished form, and can deadlock with ctx.
	err := huh.NewForm(groups...).WithProgramOptions(tea.WithoutSignalHandler()).
		WithKeyMap(keys).WithInput(t.In).WithOutput(t.Out).WithTheme(huh.ThemeFunc(huh.ThemeBase16)).RunWithContext(ctx)
	if errors.Is(err, huh.ErrUserAborted) || ctx.Err() != nil {
		return ErrCancelled
	}
	return err
}

// Confirm asks a question whose default answer is no, and returns [ErrCancelled] for that answer.
func (t Terminal) Confirm(ctx context.Context, question, consequence string) error {
	var yes bool
	err := t.ask(ctx, huh.NewGroup(huh.NewConfirm().Title(question).Description(consequence).Value(&yes)))
	if err == nil && !yes {
		return ErrCancelled
	}
	return err
}

// withHint puts an error's hint into its text, which is all that a form shows.
func withHint(err error) error {
	if next := hint.Of(err); next != "" {
		return errors.New(err.Error() + ": " + next)
	}
	return err
}
