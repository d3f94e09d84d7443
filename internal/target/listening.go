package target

import (
	"encoding/binary"
	"encoding/hex"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

var wellKnown = map[int]string{
	22: "SSH", 25: "SMTP", 80: "HTTP", 102: "S7", 389: "LDAP", 443: "HTTPS", 445: "SMB", 502: "Modbus",
	1433: "SQL Server", 1521: "Oracle", 1883: "MQTT", 2049: "NFS", 3000: "HTTP", 3306: "MySQL",
	3389: "Remote Desktop", 4840: "OPC UA", 5432: "PostgreSQL", 5672: "AMQP", 5900: "VNC", 6379: "Redis",
	6443: "Kubernetes", 8000: "HTTP", 8080: "HTTP", 8086: "InfluxDB", 8443: "HTTPS", 9090: "Prometheus",
	9092: "Kafka", 9200: "Elasticsearch", 11211: "Memcached", 27017: "MongoDB",
}

// WellKnownName returns what usually listens on port, or "".
func WellKnownName(port int) string { return wellKnown[port] }

// Listening returns the loopback targets on which this host accepts connections, by port. Linux lists them all;
// elsewhere, the well-known ports are tried.
func Listening() []Target {
	var found []Target
	if runtime.GOOS == "linux" {
		for _, table := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
			text, _ := os.ReadFile(table) // a host without IPv6 has no second table
			found = append(found, parseSocketTable(string(text))...)
		}
	} else {
		found = probeWellKnown()
	}
	slices.SortStableFunc(found, func(a, b Target) int { return a.Port - b.Port })
	return slices.CompactFunc(found, func(a, b Target) bool { return a.Port == b.Port })
}

// parseSocketTable reads the format of proc_net(5), where an address is hex words in the host's byte order.
func parseSocketTable(text string) []Target {
	const stateListen = "0A"
	var found []Target
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < 4 || fields[3] != stateListen {
			continue
		}
		hexIP, hexPort, _ := strings.Cut(fields[1], ":")
		raw, _ := hex.DecodeString(hexIP)
		for word := range slices.Chunk(raw[:len(raw)&^3], 4) {
			binary.NativeEndian.PutUint32(word, binary.BigEndian.Uint32(word))
		}
		ip, _ := netip.AddrFromSlice(raw)
		port, err := strconv.ParseUint(hexPort, 16, 16)
		switch ip = ip.Unmap(); {
		case err != nil:
		case ip.IsUnspecified():
			found = append(found, Target{Host: Loopback, Port: int(port)})
		case ip.IsLoopback():
			found = append(found, Target{Host: ip.String(), Port: int(port)})
		}
	}
	return found
}

func probeWellKnown() []Target {
	var found []Target
	for port := range wellKnown {
		for _, target := range []Target{{Host: Loopback, Port: port}, {Host: "::1", Port: port}} {
			if conn, err := net.DialTimeout("tcp", target.String(), 20*time.Millisecond); err == nil {
				conn.Close()
				found = append(found, target)
				break
			}
		}
	}
	return found
}
