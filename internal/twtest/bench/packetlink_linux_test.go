package bench

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A packet link carries IP packets, so the kernel's TCP meets it as it would a real path. It needs a network namespace of
// its own, and is a mirror there: what is sent from 127.0.0.1 to farAddress crosses the link, and arrives at 127.0.0.1
// from nearAddress. The answers go back the same way. The two addresses have the same 16-bit words, so the checksums
// of a packet stay right.
var (
	farAddress  = netip.MustParseAddr("10.1.10.2")
	nearAddress = netip.MustParseAddr("10.2.10.1")
)

const (
	linkDevice = "link0"
	linkMTU    = 1500
)

// startPacketLink lays the link until the benchmark ends. Each direction has these figures, and a queue of its own.
func startPacketLink(b testing.TB, figures packetPath) {
	fd := twtest.Must(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0))
	request := twtest.Must(unix.NewIfreq(linkDevice))
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	twtest.Check(b, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	device := os.NewFile(uintptr(fd), linkDevice)
	defer device.Close()

	setIPv4(b, "conf/"+linkDevice+"/route_localnet", "1")
	setIPv4(b, "tcp_no_metrics_save", "1") // No connection is to learn from an earlier one.
	twtest.Run(b, "ip", "link", "set", linkDevice, "up", "txqueuelen", "10000")
	for _, address := range []netip.Addr{farAddress, nearAddress} {
		twtest.Run(b, "ip", "route", "add", address.String(), "dev", linkDevice, "src", "127.0.0.1")
	}

	cmd := helperCommand(packetLinkRole, figures.name)
	cmd.ExtraFiles = []*os.File{device}
	twtest.Start(b, cmd)
}

// setIPv4 changes one of the namespace's settings under net.ipv4.
func setIPv4(b testing.TB, name, value string) {
	twtest.Check(b, os.WriteFile("/proc/sys/net/ipv4/"+name, []byte(value), 0))
}

// runPacketLink is the helper process. It has inherited the device.
func runPacketLink(figures packetPath) {
	const firstExtraFile = 3
	twtest.Must(0, unix.SetNonblock(firstExtraFile, true))
	device := os.NewFile(firstExtraFile, linkDevice)
	outbound := figures.link.NewQueue(device, 1)
	inbound := figures.link.NewQueue(device, 2)
	for {
		packet := make([]byte, linkMTU)
		packet = packet[:twtest.Must(device.Read(packet))]
		const version4 = 4
		if packet[0]>>4 != version4 {
			continue
		}
		source := packet[12:16]
		destination := packet[16:20]
		queue := inbound
		newSource := farAddress
		if netip.AddrFrom4([4]byte(destination)) == farAddress {
			queue = outbound
			newSource = nearAddress
		}
		copy(destination, source)
		copy(source, newSource.AsSlice())
		queue.Send(packet)
	}
}

// namespaceVariable is set in a benchmark process that has a network namespace of its own.
const namespaceVariable = "BENCH_NAMESPACE"

// inNamespace runs measure in a copy of this process that has a new network namespace, in which TCP has that congestion
// control by default.
func inNamespace(b *testing.B, congestionControl string, measure func()) {
	if os.Getenv(namespaceVariable) != "" {
		twtest.Run(b, "ip", "link", "set", "lo", "up")
		setIPv4(b, "tcp_congestion_control", congestionControl)
		measure()
		return
	}
	if os.Geteuid() != 0 {
		b.Skip("only root may make a network namespace")
	}
	only := fmt.Sprintf("^%s$", strings.ReplaceAll(b.Name(), "/", "$/^"))
	cmd := exec.Command(twtest.Must(os.Executable()), "-test.run=^$", "-test.benchtime=1x", "-test.bench="+only)
	cmd.Env = append(os.Environ(), namespaceVariable+"=1")
	cmd.SysProcAttr = &unix.SysProcAttr{Unshareflags: unix.CLONE_NEWNET}
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	twtest.Check(b, cmd.Run())
}
