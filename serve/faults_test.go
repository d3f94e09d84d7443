package serve

import (
	"log/slog"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
)

// A resumptionCounter is a clients' log that counts their resumptions.
type resumptionCounter struct{ atomic.Int64 }

func (c *resumptionCounter) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "session resumed") {
		c.Add(1)
	}
	return len(line), nil
}

// Each fault breaks one session's carrier while that session has data on its way in both directions.
func TestNoByteIsWrongAfterManyFaults(t *testing.T) {
	r := newTrio(t, carrier.Auto, func(s *Server) { s.dial.ResumeFor = "5m" })
	echo := twtest.Echo(t).Port
	var faults resumptionCounter
	var stops []func() error
	for i := range twtest.Size(6, 90) {
		b, local := r.user("user"+strconv.Itoa(i), echo)
		kind := []carrier.Kind{carrier.Upgrade, carrier.WebSocket, carrier.XHTTP}[i%3]
		c := twtest.Must(client.New(client.Config{
			Bundle:   twtest.Must(b.Marshal()),
			Settings: map[string]string{"carrier": string(kind)},
			Log:      slog.New(slog.NewTextHandler(&faults, nil)),
		}))
		background(t, c.Run)
		twtest.Await(t, "the client", func() bool { return twtest.Reaches(local) })
		stops = append(stops, twtest.StreamInPieces(t, local, twtest.Size(16<<10, 1<<10)))
	}

	random := rand.New(rand.NewPCG(1, 2))
	for faults.Load() < int64(twtest.Size(30, 10_000)) {
		before := faults.Load()
		time.Sleep(time.Duration(random.Int64N(int64(300 * time.Millisecond))))
		if random.IntN(10) == 0 {
			r.path.Reset() // The server loses its link too.
		} else {
			for _, sess := range r.sessions.all() {
				sess.dropCarrier()
			}
		}
		twtest.Await(t, "most to resume", func() bool { return faults.Load() > before+int64(len(stops)/2) })
	}
	for _, stop := range stops {
		twtest.Check(t, stop())
	}
}
