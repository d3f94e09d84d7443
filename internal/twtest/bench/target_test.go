package bench

import (
	"encoding/binary"
	"io"
	"net"
	"time"
)

// The first byte of a connection is its mode, which says what the target does.
const (
	modeEcho     = 'e' // The target sends back what it gets.
	modeDownload = 'd' // The target sends without end.
	modeUpload   = 'u' // The target reads without end, and reports how much once in each reportInterval.
)

const (
	echoBufferSize = 4 << 10
	bulkBlockSize  = 256 << 10

	// A report is the number of bytes since the last one, big-endian.
	reportSize     = 4
	reportInterval = 20 * time.Millisecond
)

// serveTarget is the service at the far end of every tunnel.
func serveTarget(conn *net.TCPConn) {
	mode := make([]byte, 1)
	if _, err := conn.Read(mode); err != nil {
		return
	}
	switch mode[0] {
	case modeEcho:
		// The wrappers make io.CopyBuffer use the buffer, and not splice.
		dst := struct{ io.Writer }{Writer: conn}
		src := struct{ io.Reader }{Reader: conn}
		io.CopyBuffer(dst, src, make([]byte, echoBufferSize))
	case modeDownload:
		writeUntilClosed(conn)
	case modeUpload:
		reportUntilClosed(conn)
	}
}

func writeUntilClosed(conn net.Conn) {
	block := make([]byte, bulkBlockSize)
	for {
		if _, err := conn.Write(block); err != nil {
			return
		}
	}
}

func reportUntilClosed(conn net.Conn) {
	block := make([]byte, bulkBlockSize)
	unreported := 0
	reportedAt := time.Now()
	for {
		n, err := conn.Read(block)
		if err != nil {
			return
		}
		unreported += n
		if time.Since(reportedAt) >= reportInterval {
			conn.Write(binary.BigEndian.AppendUint32(nil, uint32(unreported)))
			unreported = 0
			reportedAt = time.Now()
		}
	}
}
