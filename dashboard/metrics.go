package dashboard

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/wait"
)

// A sample is the throughput over one second, in bytes a second.
type sample struct {
	Time time.Time `json:"time"`
	Up   float64   `json:"up"`
	Down float64   `json:"down"`
}

const keptSamples = 300

type samples struct {
	mu   sync.Mutex
	list []sample
}

// sample measures the server's throughput each second until ctx ends. It also clears out what has lapsed.
func (d *Dashboard) sample(ctx context.Context) {
	var last ipc.Totals
	for then := time.Now(); wait.Sleep(ctx, time.Second); {
		d.logins.dropLapsed()
		status, err := ipc.GetStatus.Call(ctx, d.dir, ipc.Server, ipc.None{})
		if err != nil {
			continue
		}
		now, totals := time.Now(), *status.Totals
		rate := func(bytes int64) float64 { return max(0, float64(bytes)/now.Sub(then).Seconds()) }
		d.samples.mu.Lock()
		d.samples.list = append(d.samples.list[max(0, len(d.samples.list)+1-keptSamples):], sample{now, rate(totals.Up - last.Up), rate(totals.Down - last.Down)})
		d.samples.mu.Unlock()
		then, last = now, totals
	}
}

func (d *Dashboard) throughput(*http.Request) (scroll[sample], error) {
	d.samples.mu.Lock()
	defer d.samples.mu.Unlock()
	return scroll[sample]{Items: append([]sample{}, d.samples.list...)}, nil
}

// metrics returns the route for Prometheus.
func (d *Dashboard) metrics() func(http.ResponseWriter, *http.Request) error {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return func(w http.ResponseWriter, r *http.Request) error {
		status, err := ipc.GetStatus.Call(r.Context(), d.dir, ipc.Server, ipc.None{})
		if err != nil {
			return err
		}
		users, err := d.access.Access.Users(r.Context())
		if err != nil {
			return err
		}
		own := prometheus.NewRegistry()
		own.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { collect(out, status, users) }))
		promhttp.HandlerFor(prometheus.Gatherers{process, own}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
		return nil
	}
}

func collect(out chan<- prometheus.Metric, status ipc.Status, users []access.User) {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	send := func(kind prometheus.ValueType, name, help string, value int64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("tw_"+name, help, nil, labels), kind, float64(value))
	}
	send(gauge, "sessions", "Open sessions.", int64(status.Sessions), nil)
	send(gauge, "forwards", "Open forwards.", int64(status.Totals.Forwards), nil)
	for direction, n := range map[string]int64{"up": status.Totals.Up, "down": status.Totals.Down} {
		send(counter, "bytes_total", "Bytes forwarded; up is from users to targets.", n, prometheus.Labels{"direction": direction})
	}
	for _, kind := range slices.DeleteFunc(slices.Clone(audit.Kinds), func(k audit.Kind) bool { return k.Cap() == 0 }) {
		send(counter, "events_total", "Logins, forwards and closed sessions.", status.Totals.Events[string(kind)], prometheus.Labels{"kind": string(kind)})
	}
	linked := make(map[string]int64)
	for _, l := range status.Links {
		if l.Linked {
			linked[l.Relay] = 1
		} else if _, seen := linked[l.Relay]; !seen {
			linked[l.Relay] = 0
		}
	}
	for relay, n := range linked {
		send(gauge, "relay_linked", "1 while the server is linked to the relay.", n, prometheus.Labels{"relay": relay})
	}
	states, pending := make(map[access.State]int64), int64(0)
	for _, u := range users {
		if states[u.State]++; len(u.Pending) > 0 {
			pending++
		}
	}
	for _, state := range access.States {
		send(gauge, "users", "Users, by state.", states[state], prometheus.Labels{"state": string(state)})
	}
	send(gauge, "users_pending", "Users with a change that a relay has yet to confirm.", pending, nil)
}
