package dashboard

import (
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
)

// metricsHandler returns the handler that Prometheus scrapes.
func (d *Dashboard) metricsHandler() handler {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	return func(w http.ResponseWriter, r *http.Request) error {
		status, err := d.dir.Status(r.Context())
		if err != nil {
			return err
		}
		users, err := d.dir.Access.Users(r.Context())
		if err != nil {
			return err
		}
		server := prometheus.NewRegistry()
		server.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
			collectTraffic(out, status)
			collectPaths(out, status)
			collectLinks(out, status.Links)
			collectUsers(out, users)
			collectCertificates(out, slices.Concat(status.Certificates, d.status().Certificates))
		}))
		promhttp.HandlerFor(prometheus.Gatherers{process, server}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
		return nil
	}
}

func collectTraffic(out chan<- prometheus.Metric, status ipc.Status) {
	totals := status.Totals
	out <- gauge("tw_sessions", "Open sessions.", status.Sessions, nil)
	out <- gauge("tw_forwards", "Open forwards.", totals.Forwards, nil)

	const bytesHelp = "Bytes forwarded; up is from users to targets."
	out <- counter("tw_bytes_total", bytesHelp, totals.Up, prometheus.Labels{"direction": "up"})
	out <- counter("tw_bytes_total", bytesHelp, totals.Down, prometheus.Labels{"direction": "down"})

	for _, kind := range audit.Kinds {
		if isTraffic(kind) {
			labels := prometheus.Labels{"kind": string(kind)}
			out <- counter("tw_events_total", "Logins, forwards and closed sessions.", totals.Events[string(kind)], labels)
		}
	}
}

func collectPaths(out chan<- prometheus.Metric, status ipc.Status) {
	const name = "tw_path_sessions"
	const help = "Open sessions, by path: relay, p2p, or none for those that have no relay."
	others := status.Sessions
	for _, path := range []string{p2p.ViaRelay, p2p.Direct} {
		out <- gauge(name, help, status.SessionsByPath[path], prometheus.Labels{"path": path})
		others -= status.SessionsByPath[path]
	}
	out <- gauge(name, help, others, prometheus.Labels{"path": "none"})
}

// collectLinks sends one metric for each relay's name, since a registry refuses two with the same labels.
func collectLinks(out chan<- prometheus.Metric, links []ipc.Link) {
	isLinked := make(map[string]bool)
	for _, link := range links {
		isLinked[link.Relay] = isLinked[link.Relay] || link.Linked
	}
	for name, linked := range isLinked {
		value := 0
		if linked {
			value = 1
		}
		out <- gauge("tw_relay_linked", "1 while the server is linked to the relay.", value, prometheus.Labels{"relay": name})
	}
}

// collectCertificates sends one metric for each set of labels, like collectLinks.
func collectCertificates(out chan<- prometheus.Metric, certificates []ipc.Certificate) {
	const help = "When a TLS certificate expires: the dashboard's, a relay's, or that of a relay's front."
	desc := prometheus.NewDesc("tw_certificate_expiry_timestamp_seconds", help, []string{"of", "relay"}, nil)
	sent := make(map[ipc.Certificate]bool)
	for _, cert := range certificates {
		labels := ipc.Certificate{Of: cert.Of, Relay: cert.Relay}
		if !sent[labels] {
			sent[labels] = true
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(cert.Expires.Unix()), cert.Of, cert.Relay)
		}
	}
}

func collectUsers(out chan<- prometheus.Metric, users []access.User) {
	byState := make(map[access.State]int)
	pending := 0
	for _, u := range users {
		byState[u.State]++
		if len(u.Pending) > 0 {
			pending++
		}
	}
	for _, state := range access.States {
		out <- gauge("tw_users", "Users, by state.", byState[state], prometheus.Labels{"state": string(state)})
	}
	out <- gauge("tw_users_pending", "Users with a change that a relay has yet to confirm.", pending, nil)
}

func gauge(name, help string, value int, labels prometheus.Labels) prometheus.Metric {
	desc := prometheus.NewDesc(name, help, nil, labels)
	return prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value))
}

func counter(name, help string, value int64, labels prometheus.Labels) prometheus.Metric {
	desc := prometheus.NewDesc(name, help, nil, labels)
	return prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value))
}
