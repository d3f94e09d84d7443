package vless

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
)

// TokenMark begins a request from someone who has no UUID yet, and shows a sign-on token instead. The answer is the
// same as to a VLESS request.
//
//	TokenMark      1 byte, in place of VLESS's version
//	name length    1 byte
//	name           the server's name at this relay
//	token length   2 bytes, big-endian
//	token
const TokenMark = 0x80

// TokenRequest returns the request for a stream that can only enrol a key at server.
func TokenRequest(server, token string) ([]byte, error) {
	nameLength := len(server)
	tokenLength := len(token)
	if nameLength > math.MaxUint8 || tokenLength > math.MaxUint16 {
		return nil, errors.New("the token is too long")
	}
	request := []byte{TokenMark, byte(nameLength)}
	request = append(request, server...)
	request = binary.BigEndian.AppendUint16(request, uint16(tokenLength))
	return append(request, token...), nil
}

// ReadToken reads the rest of a request, after [TokenMark].
func ReadToken(r io.Reader) (server, token string, err error) {
	var nameLength uint8
	if err := binary.Read(r, binary.BigEndian, &nameLength); err != nil {
		return "", "", err
	}
	server, err = readString(r, int(nameLength))
	if err != nil {
		return "", "", err
	}
	var tokenLength uint16
	if err := binary.Read(r, binary.BigEndian, &tokenLength); err != nil {
		return "", "", err
	}
	token, err = readString(r, int(tokenLength))
	if err != nil {
		return "", "", err
	}
	return server, token, nil
}

func readString(r io.Reader, length int) (string, error) {
	raw := make([]byte, length)
	if _, err := io.ReadFull(r, raw); err != nil {
		return "", err
	}
	return string(raw), nil
}
