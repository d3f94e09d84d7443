package cleanpath

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net"
)

// xrdp pads the rows of a bitmap to a multiple of four pixels, as RDP allows. IronRDP 0.7.0 cuts the pixels into rows as wide as
// the destination instead, which shears the picture. So this file crops such bitmaps before the viewer gets them. It knows only
// what xrdp sends to that viewer: slow-path updates, in Interleaved RLE with 16 bits a pixel.

// A croppingConn is a desktop's connection that has no NLA, so that all it reads are slow-path and fast-path packets.
type croppingConn struct {
	net.Conn
	source *bufio.Reader
	unread bytes.Buffer
}

func newCroppingConn(conn net.Conn) *croppingConn {
	return &croppingConn{Conn: conn, source: bufio.NewReader(conn)}
}

func (c *croppingConn) Read(p []byte) (int, error) {
	for c.unread.Len() == 0 {
		packet, err := readPacket(c.source)
		if err != nil {
			return 0, err
		}
		c.unread.Write(crop(packet))
	}
	return c.unread.Read(p)
}

// longLength marks a length of two bytes, in a fast-path header and in MCS.
const longLength = 0x8000

func readPacket(source *bufio.Reader) ([]byte, error) {
	header, err := source.Peek(tpktHeaderSize) // No packet is shorter.
	if err != nil {
		return nil, err
	}
	size := int(header[1])
	if header[0] == tpktVersion {
		size = int(binary.BigEndian.Uint16(header[2:]))
	} else if long := binary.BigEndian.Uint16(header[1:]); long >= longLength {
		size = int(long - longLength)
	}
	if size < tpktHeaderSize {
		return nil, errNotRDP
	}
	packet := make([]byte, size)
	_, err = io.ReadFull(source, packet)
	return packet, err
}

// slowPathHeader is TPKT, X.224 and an MCS Send Data Indication, up to the first byte of its length.
type slowPathHeader struct {
	Version   byte
	_         [6]byte
	Operation byte
	_         [2]byte
	Channel   [2]byte
	_         byte
	Length    byte
}

// updateHeader is the share control header, the share data header, and the start of an update: MS-RDPBCGR 2.2.9.1.1.3.1.2.
type updateHeader struct {
	_           uint16
	ControlType uint16
	_           [10]byte
	DataType    byte
	Compression byte
	_           uint16
	UpdateType  uint16
	Count       uint16
}

// bitmapHeader starts a TS_BITMAP_DATA. Its edges are inclusive.
type bitmapHeader struct {
	Left, Top, Right, Bottom uint16
	Width, Height            uint16
	Depth, Flags, Size       uint16
}

const (
	sendDataIndication = 0x68
	ioChannel          = 1003
	dataPDU            = 0x17
	updatePDU          = 2
	bitmapUpdate       = 1
	packetCompressed   = 0x20

	bitmapCompressed      = 0x0001
	noCompressionHeader   = 0x0400
	compressionHeaderSize = 8

	// maxPixels bounds the memory that a desktop can ask for with one bitmap.
	maxPixels = 1 << 22

	// pixelsPerPacket fits into a fast-path packet, and is the widest that a desktop can be.
	pixelsPerPacket = 8192
)

// crop returns fast-path packets in place of one that has padded bitmaps. It returns any other packet as it is.
func crop(packet []byte) []byte {
	source := bytes.NewBuffer(packet)
	var cropped []byte
	isPadded := false
	for range countBitmaps(source) {
		var header bitmapHeader
		if err := binary.Read(source, binary.LittleEndian, &header); err != nil {
			return packet
		}
		data := source.Next(int(header.Size))
		if header.Right-header.Left+1 == header.Width {
			cropped = appendBitmap(cropped, header, data)
			continue
		}
		pixels := decodeBitmap(header, data)
		if pixels == nil {
			return packet
		}
		isPadded = true
		cropped = appendCropped(cropped, header, pixels)
	}
	if !isPadded {
		return packet
	}
	return cropped
}

// countBitmaps reads a packet up to its first bitmap. It returns zero for a packet of another kind.
func countBitmaps(source *bytes.Buffer) int {
	var mcs slowPathHeader
	if err := binary.Read(source, binary.LittleEndian, &mcs); err != nil {
		return 0
	}
	if mcs.Version != tpktVersion || mcs.Operation != sendDataIndication || binary.BigEndian.Uint16(mcs.Channel[:]) != ioChannel {
		return 0
	}
	if mcs.Length >= longLength>>8 {
		source.Next(1)
	}
	var update updateHeader
	if err := binary.Read(source, binary.LittleEndian, &update); err != nil {
		return 0
	}
	isUpdate := update.ControlType == dataPDU && update.DataType == updatePDU && update.Compression&packetCompressed == 0
	if !isUpdate || update.UpdateType != bitmapUpdate {
		return 0
	}
	return int(update.Count)
}

// decodeBitmap returns nil for a bitmap that is malformed, or is padded in another way than xrdp's.
func decodeBitmap(header bitmapHeader, data []byte) []uint16 {
	width := int(header.Width)
	height := int(header.Height)
	isWider := header.Left <= header.Right && header.Right-header.Left < header.Width
	isAsHigh := int(header.Bottom)-int(header.Top)+1 == height
	isSmall := width <= pixelsPerPacket && width*height <= maxPixels
	if !isWider || !isAsHigh || !isSmall || header.Depth != 16 || header.Flags&bitmapCompressed == 0 {
		return nil
	}
	if header.Flags&noCompressionHeader == 0 {
		data = data[min(compressionHeaderSize, len(data)):]
	}
	return decodeRLE(data, width, height)
}

// appendCropped sends the pixels inside a bitmap's edges, in strips of one order each, from the bottom up.
func appendCropped(packets []byte, header bitmapHeader, pixels []uint16) []byte {
	strip := header
	strip.Width = header.Right - header.Left + 1
	strip.Flags = bitmapCompressed | noCompressionHeader
	for done := uint16(0); done < header.Height; done += strip.Height {
		strip.Height = min(header.Height-done, pixelsPerPacket/strip.Width)
		strip.Bottom = header.Bottom - done
		strip.Top = strip.Bottom - strip.Height + 1
		data := binary.LittleEndian.AppendUint16([]byte{megaOrders + colourImage}, strip.Width*strip.Height)
		for range strip.Height {
			data, _ = binary.Append(data, binary.LittleEndian, pixels[:strip.Width]) // It fails only for other types.
			pixels = pixels[header.Width:]
		}
		packets = appendBitmap(packets, strip, data)
	}
	return packets
}

// appendBitmap adds a fast-path packet that has one bitmap: MS-RDPBCGR 2.2.9.1.2.
//
//nolint:gosec // A bitmap is a strip, or has fitted into a slow-path packet, whose header is longer.
func appendBitmap(packets []byte, header bitmapHeader, data []byte) []byte {
	const headersSize = 6
	header.Size = uint16(len(data))
	update := []byte{bitmapUpdate, 0, 1, 0}
	update, _ = binary.Append(update, binary.LittleEndian, header) // It fails only for other types.
	update = append(update, data...)

	packets = append(packets, 0)
	packets = binary.BigEndian.AppendUint16(packets, longLength|uint16(headersSize+len(update)))
	packets = append(packets, bitmapUpdate)
	packets = binary.LittleEndian.AppendUint16(packets, uint16(len(update)))
	return append(packets, update...)
}
