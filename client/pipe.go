package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tw-tunnel/tw/internal/target"
)

// Pipe opens no port. It connects in and out to one target, written as [HOST:]PORT, and returns when that connection
// has ended; it closes out when the target has finished. Call it once, in place of [Client.Run].
func (c *Client) Pipe(ctx context.Context, dest string, in io.Reader, out io.WriteCloser) error {
	list, err := target.Parse(dest)
	if err != nil || len(list) != 1 {
		return cmp.Or(err, errors.New("name one port"))
	}
	c.portless = true
	life, end := context.WithCancel(ctx)
	var lost error
	c.tasks.Go(func() {
		defer end()
		lost = c.stayConnected(life)
	})
	// A read of in cannot be interrupted, so it is left to a goroutine that may outlast this call.
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	err = c.forward(life, stdio{r, out}, list[0])
	end()
	c.tasks.Wait()
	switch {
	case isFinal(lost):
		return lost
	case err != nil && ctx.Err() == nil:
		return fmt.Errorf("port %s: %w", list[0].Short(), err)
	}
	return nil
}

// stdio implements pipe.Stream.
type stdio struct {
	*io.PipeReader
	out io.WriteCloser
}

func (s stdio) Write(p []byte) (int, error) { return s.out.Write(p) }
func (s stdio) CloseWrite() error           { return s.out.Close() }
func (s stdio) Abort()                      { s.Close() }
