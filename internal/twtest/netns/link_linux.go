package netns

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// maxFrame holds an Ethernet frame at the default MTU.
const maxFrame = 1600

// ConnectOver is [Connect] over that link. The test's process carries the frames, since not every kernel has netem.
func ConnectOver(a *Namespace, deviceInA string, b *Namespace, deviceInB string, link Link) {
	a.t.Helper()
	var carrying sync.WaitGroup
	a.t.Cleanup(carrying.Wait)
	tapA := a.openTap(deviceInA)
	tapB := b.openTap(deviceInB)
	carrying.Go(func() { carry(tapA, link.NewQueue(tapB, 1)) })
	carrying.Go(func() { carry(tapB, link.NewQueue(tapA, 2)) })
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
	n.Run("ip link set dev " + device + " up txqueuelen 10000")
	return tap
}

// carry passes frames on until from is closed, and then closes to.
func carry(from *os.File, to *Queue) {
	defer to.Close()
	for {
		frame := make([]byte, maxFrame)
		n, err := from.Read(frame)
		if err != nil {
			return
		}
		to.Send(frame[:n])
	}
}
