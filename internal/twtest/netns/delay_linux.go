package netns

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// maxFrame holds an Ethernet frame at the default MTU.
const maxFrame = 1600

// framesInFlight bounds what each direction of a delayed link holds.
const framesInFlight = 4096

// ConnectWithDelay is [Connect] with a link that takes that long in each direction. The test's process carries the frames,
// since not every kernel has netem.
func ConnectWithDelay(a *Namespace, deviceInA string, b *Namespace, deviceInB string, delay time.Duration) {
	a.t.Helper()
	var carrying sync.WaitGroup
	a.t.Cleanup(carrying.Wait)
	tapA := a.openTap(deviceInA)
	tapB := b.openTap(deviceInB)
	carrying.Go(func() { carry(tapA, tapB, delay) })
	carrying.Go(func() { carry(tapB, tapA, delay) })
}

// openTap makes a device, which lasts until the test ends.
func (n *Namespace) openTap(device string) *os.File {
	n.t.Helper()
	var fd int
	var err error
	n.Do(func() { fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0) })
	if err != nil {
		n.t.Skipf("this account may not make tap devices: %v", err)
	}
	request := twtest.Must(unix.NewIfreq(device))
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	twtest.Check(n.t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	tap := os.NewFile(uintptr(fd), device)
	n.t.Cleanup(func() { tap.Close() })
	n.Run("ip link set dev " + device + " up")
	return tap
}

type frame struct {
	data    []byte
	arrival time.Time
}

// carry passes frames on until from is closed.
func carry(from, to *os.File, delay time.Duration) {
	inFlight := make(chan frame, framesInFlight)
	go func() {
		defer close(inFlight)
		for {
			data := make([]byte, maxFrame)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			inFlight <- frame{data: data[:n], arrival: time.Now().Add(delay)}
		}
	}()
	for f := range inFlight {
		time.Sleep(time.Until(f.arrival))
		_, _ = to.Write(f.data) // A link may lose a frame.
	}
}
