package serve

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestARemovalMustStand(t *testing.T) {
	s := twtest.Must(New(t.Context(), Config{Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)}))
	defer s.Close()
	defer s.tasks.Wait()
	key := s.hostKey.PublicKey()
	conn, _ := net.Pipe()
	sess := newSession(s, origin{}, identity{key: key, name: "ann"}, sshConn{}, keepalive.Watch(conn))
	whole := authkeys.Parse([]byte(sshkey.Text(key)))
	halfSaved := authkeys.Parse(nil)
	start := time.Now()

	for i, step := range []struct {
		file  *authkeys.File
		at    time.Duration
		ended bool
	}{
		{halfSaved, 0, false},
		{halfSaved, filewatch.Debounce - 1, false},
		{whole, filewatch.Debounce, false},
		{halfSaved, 2 * filewatch.Debounce, false},
		{halfSaved, 3 * filewatch.Debounce, true},
	} {
		eval := &evaluation{rules: access.Rules{Keys: step.file, Now: start.Add(step.at)}}
		s.evaluate(t.Context(), eval, sess, debounced)
		if (len(eval.ended) > 0) != step.ended {
			t.Fatalf("step %d: ended is %v", i, !step.ended)
		}
	}
}
