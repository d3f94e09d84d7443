// Package cleanpath is the proxy's side of RDCleanPath, with which IronRDP leaves TLS to someone else.
//
// The viewer sends a request in DER that holds RDP's first packet, the X.224 Connection Request. The proxy passes that to the
// desktop, reads the Connection Confirm, and makes the TLS handshake. Its response holds the Confirm and the desktop's
// certificates, to which the viewer binds its login. From then on the viewer's bytes go through TLS as they are.
package cleanpath

import (
	"context"
	"crypto/tls"
	"encoding/asn1"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
)

const version = 3390

// A message is a request or a response. It has no error, since the page shows that itself.
type message struct {
	Version       int      `asn1:"explicit,tag:0"`
	Destination   string   `asn1:"explicit,tag:2,optional,utf8"`
	ProxyAuth     string   `asn1:"explicit,tag:3,optional,utf8"`
	ServerAuth    string   `asn1:"explicit,tag:4,optional,utf8"`
	Preconnection string   `asn1:"explicit,tag:5,optional,utf8"`
	X224          []byte   `asn1:"explicit,tag:6,optional"`
	Chain         [][]byte `asn1:"explicit,tag:7,optional"`
	ServerAddress string   `asn1:"explicit,tag:9,optional,utf8"`
}

// A Connection Confirm has a TPKT header, an X.224 header, and then the result of the negotiation: MS-RDPBCGR 2.2.1.2.
const (
	tpktVersion    = 3
	tpktHeaderSize = 4

	negotiationAt       = 11
	protocolAt          = 15
	confirmSize         = 19
	negotiationResponse = 2
	protocolTLS         = 1 // This is TLS with no NLA inside it.
)

var (
	errNotRDP = errors.New("no RDP server answers there")
	errNoTLS  = errors.New("the desktop offers neither TLS nor NLA; turn one of them on at its RDP server")
)

// A Session is a desktop's connection after the handshake. Its certificate has not been verified: the caller must accept
// Chain before it gives Response to the viewer, which then sends the password.
type Session struct {
	Conn     net.Conn
	Chain    [][]byte // Chain is in DER, and starts with the desktop's own certificate.
	Response []byte
}

// Handshake acts on a viewer's request, whose destination it ignores. The caller closes desktop.
func Handshake(ctx context.Context, desktop net.Conn, request []byte) (Session, error) {
	var asked message
	if _, err := asn1.Unmarshal(request, &asked); err != nil {
		return Session{}, fmt.Errorf("read the viewer's request: %w", err)
	}
	if _, err := desktop.Write(asked.X224); err != nil {
		return Session{}, errNotRDP
	}
	confirm, err := readConfirm(desktop)
	if err != nil {
		return Session{}, err
	}
	conn := tls.Client(desktop, &tls.Config{InsecureSkipVerify: true}) //nolint:gosec // The caller checks the chain.
	if err := conn.HandshakeContext(ctx); err != nil {
		return Session{}, fmt.Errorf("start TLS with the desktop: %w", err)
	}
	session := Session{Conn: conn}
	if binary.LittleEndian.Uint32(confirm[protocolAt:]) == protocolTLS {
		session.Conn = newCroppingConn(conn)
	}
	for _, certificate := range conn.ConnectionState().PeerCertificates {
		session.Chain = append(session.Chain, certificate.Raw)
	}
	// The viewer needs an address, and makes no use of it.
	response := message{Version: version, X224: confirm, Chain: session.Chain, ServerAddress: "127.0.0.1:3389"}
	session.Response, err = asn1.Marshal(response)
	return session, err
}

// readConfirm returns the desktop's first packet, if that has chosen a protocol which starts with TLS.
func readConfirm(desktop io.Reader) ([]byte, error) {
	header := make([]byte, tpktHeaderSize)
	if _, err := io.ReadFull(desktop, header); err != nil {
		return nil, errNotRDP
	}
	size := int(binary.BigEndian.Uint16(header[2:]))
	if header[0] != tpktVersion || size < negotiationAt {
		return nil, errNotRDP
	}
	confirm := make([]byte, size)
	copy(confirm, header)
	if _, err := io.ReadFull(desktop, confirm[tpktHeaderSize:]); err != nil {
		return nil, errNotRDP
	}
	if size < confirmSize || confirm[negotiationAt] != negotiationResponse {
		return nil, errNoTLS
	}
	if binary.LittleEndian.Uint32(confirm[protocolAt:]) == 0 {
		return nil, errNoTLS
	}
	return confirm, nil
}
