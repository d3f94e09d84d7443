package target

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// A Kind says what sort of thing a target is. A grant of one kind never gives another.
type Kind uint8

// These are the kinds of target. From Unix on, a target is a service that tw.toml names: its Host is that name, its Port
// is zero, and only the server knows where it leads.
const (
	TCP Kind = iota // TCP is zero, because the stored formats and the protocols name no kind for it.
	UDP
	Unix
	Web
	Kubernetes
	RDP
	VNC

	unknownKind // It comes from a later release. No such target is valid.
)

var kindNames = [...]string{
	TCP: "tcp", UDP: "udp", Unix: "unix", Web: "web", Kubernetes: "kubernetes", RDP: "rdp", VNC: "vnc", unknownKind: "unknown",
}

func (k Kind) String() string { return kindNames[min(k, unknownKind)] }

// IsService reports whether targets of the kind are known only by the name of a service.
func (k Kind) IsService() bool { return k == Unix || k == Kubernetes || k.HasBackend() }

// IsDesktop reports whether targets of the kind are remote desktops.
func (k Kind) IsDesktop() bool { return k == RDP || k == VNC }

// HasBackend reports whether a service of the kind leads to a TCP port, which is [Service.Backend].
func (k Kind) HasBackend() bool { return k == Web || k.IsDesktop() }

// MarshalText implements encoding.TextMarshaler.
func (k Kind) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler. It never fails, so that a reader can skip a kind that it does not know.
func (k *Kind) UnmarshalText(text []byte) error {
	*k = parseKind(string(text))
	return nil
}

func parseKind(name string) Kind {
	i := slices.Index(kindNames[:], strings.ToLower(name))
	if i < 0 {
		return unknownKind
	}
	return Kind(i) //nolint:gosec // There are only a few.
}

// A key line and an SSH channel can name only a host and a port, and sshd voids a line that has anything else. So there,
// the other kinds are hosts under .invalid, which never resolves:
//
//	53/udp              127.0.0.1.udp.invalid:53
//	[fd00::1]:53/udp    fd00--1.udp6.invalid:53
//	docker/unix         docker.service.invalid:1
//	wiki/web            wiki.web.invalid:1
//	cluster/kubernetes  cluster.kubernetes.invalid:1
//	desktop/rdp         desktop.rdp.invalid:1
//	screen/vnc          screen.vnc.invalid:1
const (
	udp6Suffix  = ".udp6.invalid"
	servicePort = 1
)

var suffixes = map[Kind]string{
	UDP:        ".udp.invalid",
	Unix:       ".service.invalid",
	Web:        ".web.invalid",
	Kubernetes: ".kubernetes.invalid",
	RDP:        ".rdp.invalid",
	VNC:        ".vnc.invalid",
}

// HostPort returns the host and the port by which a key line or an SSH channel names t.
func (t Target) HostPort() (host string, port int) {
	switch {
	case t.Kind.IsService():
		return t.Host + suffixes[t.Kind], servicePort
	case t.Kind == UDP && strings.Contains(t.Host, ":"):
		return strings.ReplaceAll(t.Host, ":", "-") + udp6Suffix, t.Port
	}
	return t.Host + suffixes[t.Kind], t.Port
}

// WorksWithStockSSH reports whether ssh -L can carry t. It cannot frame datagrams, or keep other accounts from a cluster.
func (t Target) WorksWithStockSSH() bool { return t.Kind != UDP && t.Kind != Kubernetes }

// AsUDP returns the UDP port that has the host and the number of a TCP port. It returns any other target as it is.
func (t Target) AsUDP() Target {
	if t.Kind == TCP {
		t.Kind = UDP
	}
	return t
}

// ForSSH returns the HOST:PORT that ssh -L takes for t.
func (t Target) ForSSH() string {
	host, port := t.HostPort()
	return net.JoinHostPort(host, strconv.Itoa(port))
}

// FromHostPort undoes [Target.HostPort]. Each target of another kind than TCP has just one spelling, apart from letter case.
// For any other under the same suffix, the result is not valid.
func FromHostPort(host string, port int) Target {
	lower := strings.ToLower(host)
	kind, name := cutSuffix(lower)
	if kind == TCP {
		return Target{Kind: TCP, Host: host, Port: port}
	}
	t := Target{Kind: kind, Host: name}
	if kind == UDP {
		t.Host = CanonicalHost(name)
		t.Port = port
	}
	if spelledHost, spelledPort := t.HostPort(); spelledHost != lower || spelledPort != port {
		return Target{Kind: TCP, Host: lower, Port: port}
	}
	return t
}

// cutSuffix returns the kind whose suffix host has, and the rest of the name. For any other host, it returns TCP.
func cutSuffix(host string) (kind Kind, name string) {
	if !strings.HasSuffix(host, ".invalid") {
		return TCP, host
	}
	if name, ok := strings.CutSuffix(host, udp6Suffix); ok {
		if ip, err := netip.ParseAddr(strings.ReplaceAll(name, "-", ":")); err == nil {
			return UDP, ip.String()
		}
		return UDP, ""
	}
	for kind, suffix := range suffixes {
		if name, ok := strings.CutSuffix(host, suffix); ok {
			return kind, name
		}
	}
	return TCP, host
}

// isReserved reports whether host is among the names that stand for other kinds than TCP.
func isReserved(host string) bool {
	kind, _ := cutSuffix(strings.TrimSuffix(host, "."))
	return kind != TCP
}

// SplitTCP parts a list into the mappings that the first release knows, and the others. A format keeps those apart, so that
// such a reader skips them.
func SplitTCP(list []Mapping) (tcp, others []Mapping) {
	for _, m := range list {
		if m.Kind == TCP {
			tcp = append(tcp, m)
		} else {
			others = append(others, m)
		}
	}
	return tcp, others
}
