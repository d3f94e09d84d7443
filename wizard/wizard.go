// Package wizard asks questions on a terminal and fills in a request. It changes nothing itself.
//
// Make a [Terminal], and call [Terminal.AskUser], [Terminal.AskLease], [Terminal.AskRelay] or [Terminal.Confirm]. Each
// blocks until the person has answered, and returns [ErrCancelled] if they give up or the context ends.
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

// ask runs a form, which shows each group as a page of its own.
func (t Terminal) ask(ctx context.Context, groups ...*huh.Group) error {
	// The caller handles signals. The form's own handler takes SIGTERM for a finished form, and can deadlock with ctx.
	form := huh.NewForm(groups...).
		WithProgramOptions(tea.WithoutSignalHandler()).
		WithKeyMap(keyMap()).
		WithInput(t.In).
		WithOutput(t.Out).
		WithTheme(huh.ThemeFunc(huh.ThemeBase16))
	err := form.RunWithContext(ctx)
	if errors.Is(err, huh.ErrUserAborted) || ctx.Err() != nil {
		return ErrCancelled
	}
	return err
}

func keyMap() *huh.KeyMap {
	keys := huh.NewDefaultKeyMap()
	keys.MultiSelect.Toggle.SetHelp("space", "pick")
	// With these two keys, the line of help would be too long for 80 columns.
	keys.MultiSelect.SelectAll.Unbind()
	keys.MultiSelect.SelectNone.Unbind()
	return keys
}

// Confirm asks a question whose default answer is no, and returns [ErrCancelled] for that answer.
func (t Terminal) Confirm(ctx context.Context, question, consequence string) error {
	var yes bool
	field := huh.NewConfirm().
		Title(question).
		Description(consequence).
		Value(&yes)
	if err := t.ask(ctx, huh.NewGroup(field)); err != nil {
		return err
	}
	if !yes {
		return ErrCancelled
	}
	return nil
}

// withHint puts an error's hint into its text, which is all that a form shows.
func withHint(err error) error {
	if next := hint.Of(err); next != "" {
		return errors.New(err.Error() + ": " + next)
	}
	return err
}
