package bench

import (
	"io"
	"net"
)

// The first byte of a connection is its mode, which says what the target does.
const (
	modeEcho     = 'e' // The target sends back what it gets.
	modeDownload = 'd' // The target sends without end.
	modeUpload   = 'u' // The target reads without end, and answers one byte for each bytesPerAck.
)

const (
	echoBufferSize = 4 << 10
	bulkBlockSize  = 256 << 10
	bytesPerAck    = 1 << 20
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
		acknowledgeUntilClosed(conn)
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

func acknowledgeUntilClosed(conn net.Conn) {
	block := make([]byte, bytesPerAck)
	ack := []byte{modeUpload}
	for {
		if _, err := io.ReadFull(conn, block); err != nil {
			return
		}
		conn.Write(ack)
	}
}
