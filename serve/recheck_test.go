package serve

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/keepalive"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/textfile"
)

func TestARemovalMustStand(t *testing.T) {
	s := rig.Must(New(t.Context(), Config{Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)}))
	defer s.Close()
	defer s.tasks.Wait()
	key := s.hostKey.PublicKey()
	conn, _ := net.Pipe()
	sess := newSession(s, arrival{}, identity{key: key, name: "ann"}, login{}, keepalive.Watch(conn))
	whole, halfSaved, start := authkeys.Parse([]byte(keypair.Text(key))), authkeys.Parse(nil), time.Now()

	for i, step := range []struct {
		file  *authkeys.File
		at    time.Duration
		ended bool
	}{
		{halfSaved, 0, false},
		{halfSaved, textfile.Settle - 1, false},
		{whole, textfile.Settle, false},
		{halfSaved, 2 * textfile.Settle, false},
		{halfSaved, 3 * textfile.Settle, true},
	} {
		w := &sweep{rules: rules{file: step.file, now: start.Add(step.at)}}
		if s.review(t.Context(), w, sess, false); (len(w.ended) > 0) != step.ended {
			t.Fatalf("step %d: ended is %v", i, !step.ended)
		}
	}
}
