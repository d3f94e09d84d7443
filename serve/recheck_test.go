package serve

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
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
	sess := newSession(s, arrival{}, identity{key: key, name: "ann"}, login{}, keepalive.Watch(conn))
	whole, halfSaved, start := authkeys.Parse([]byte(sshkey.Text(key))), authkeys.Parse(nil), time.Now()

	for i, step := range []struct {
		file  *authkeys.File
		at    time.Duration
		ended bool
	}{
		{halfSaved, 0, false},
		{halfSaved, filewatch.Settle - 1, false},
		{whole, filewatch.Settle, false},
		{halfSaved, 2 * filewatch.Settle, false},
		{halfSaved, 3 * filewatch.Settle, true},
	} {
		w := &sweep{rules: rules{file: step.file, now: start.Add(step.at)}}
		if s.review(t.Context(), w, sess, false); (len(w.ended) > 0) != step.ended {
			t.Fatalf("step %d: ended is %v", i, !step.ended)
		}
	}
}
