package cleanpath

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func fromHex(text string) []byte {
	return twtest.Must(hex.DecodeString(strings.ReplaceAll(text, " ", "")))
}

func TestOnlyADesktopWithTLSIsAccepted(t *testing.T) {
	for confirm, want := range map[string]error{
		"03000013 0ed00000123400 02000800 01000000": nil,
		"03000013 0ed00000123400 02000800 02000000": nil,
		"03000013 0ed00000123400 02000800 00000000": errNoTLS,
		"03000013 0ed00000123400 03000800 02000000": errNoTLS,
		"0300000b 06d00000123400":                   errNoTLS,
		"03000013 0ed0":                             errNotRDP,
		"03000000":                                  errNotRDP,
		hex.EncodeToString([]byte("RFB 003.008\n")): errNotRDP,
	} {
		if _, err := readConfirm(bytes.NewReader(fromHex(confirm))); !errors.Is(err, want) {
			t.Errorf("%s gives %v", confirm, err)
		}
	}
}

func TestEachOrderOfRLE(t *testing.T) {
	const w = white
	for source, want := range map[string][]uint16{
		"84 0100 0200 0300 0400 04":            {1, 2, 3, 4, 1, 2, 3, 4},
		"64 0100 02 02":                        {1, 1, 1, 1, 1, 1, w ^ 1, 1},
		"04 04":                                {0, 0, 0, 0, 0, 0, 0, 0},
		"24 c4 0f00":                           {w, w, w, w, w ^ 15, w ^ 15, w ^ 15, w ^ 15},
		"41 81":                                {w, 0, 0, 0, 0, 0, 0, w},
		"e2 0100 0200 d0 03 0400 05":           {1, 2, 1, 2, 5, 2, 5, 2},
		"f9":                                   {w, w, 0, 0, 0, 0, 0, 0},
		"fa":                                   {w, 0, w, 0, 0, 0, 0, 0},
		"fd fe f8 0100 0100 0200 f3 0400 0700": {w, 0, 1, 2, 7, 7, 7, 7},
		"f6 0400 0900 f0 0400":                 {9, 9, 9, 9, 9, 9, 9, 9},
		"07":                                   nil,
		"09":                                   nil,
		"88 0100":                              nil,
		"ff":                                   nil,
	} {
		if got := decodeRLE(fromHex(source), 4, 2); !slices.Equal(got, want) {
			t.Errorf("%s is %x", source, got)
		}
	}
}

// slowPath returns a packet with one bitmap, which is 4 by 2 pixels and ends at the column right.
func slowPath(right uint16) []byte {
	data := fromHex("84 0100 0200 0300 0400 64 0900")
	header := bitmapHeader{Left: 10, Top: 20, Right: right, Bottom: 21, Width: 4, Height: 2, Depth: 16, Flags: 0x401, Size: 12}
	packet := fromHex("03000042 02f080 68 0006 03eb 70 34 3400 1700 ea03 ea030100 00 01 2600 02 00 0000 0100 0100")
	return append(twtest.Must(binary.Append(packet, binary.LittleEndian, header)), data...)
}

func TestOnlyPaddedBitmapsAreRewritten(t *testing.T) {
	others := slices.Concat(slowPath(13), fromHex("0005 030000"), fromHex("008006 030000"))
	conn := newCroppingConn(nil)
	conn.source.Reset(bytes.NewReader(slices.Concat(others, slowPath(12))))
	cropped := fromHex("00 802b 01 2500 0100 0100 0a00 1400 0c00 1500 0300 0200 1000 0104 0f00" +
		"f4 0600 0100 0200 0300 0900 0900 0900")
	if got := twtest.Must(io.ReadAll(conn)); !bytes.Equal(got, slices.Concat(others, cropped)) {
		t.Errorf("the viewer gets %x", got)
	}
}

func FuzzCrop(f *testing.F) {
	f.Add(slowPath(12))
	f.Fuzz(func(t *testing.T, packet []byte) {
		once := crop(packet)
		if !bytes.Equal(crop(once), once) {
			t.Errorf("%x is still padded", once)
		}
	})
}
