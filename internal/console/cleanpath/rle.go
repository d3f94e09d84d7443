package cleanpath

import "encoding/binary"

// These are the orders of Interleaved RLE, which is in MS-RDPBCGR 2.2.9.1.1.3.1.2.4 and 3.1.9.
const (
	backgroundRun    = 0x0
	foregroundRun    = 0x1
	maskImage        = 0x2
	colourRun        = 0x3
	colourImage      = 0x4
	setForegroundRun = 0xc
	setMaskImage     = 0xd
	ditheredRun      = 0xe

	// From megaOrders on, an order fills its byte. Up to megaDithered, two more bytes have its length.
	megaOrders           = 0xf0
	megaSetForegroundRun = 0xf6
	megaDithered         = 0xf8
	specialMask1         = 0xf9
	specialMask2         = 0xfa
	whitePixel           = 0xfd
	blackPixel           = 0xfe
)

const white = 0xffff

// An rleDecoder expands a bitmap of 16 bits a pixel.
type rleDecoder struct {
	source []byte
	pixels []uint16
	width  int
	failed bool

	foreground      uint16
	isFirstRow      bool // isFirstRow holds for the whole of an order that starts in that row.
	afterBackground bool
}

// decodeRLE returns the pixels with the bottom row first, or nil if source is not a bitmap of that size.
func decodeRLE(source []byte, width, height int) []uint16 {
	d := rleDecoder{source: source, width: width, foreground: white, isFirstRow: true}
	for len(d.source) > 0 && !d.failed && len(d.pixels) < width*height {
		if d.isFirstRow && len(d.pixels) >= width {
			d.isFirstRow = false
			d.afterBackground = false
		}
		order, length := d.readOrder()
		d.expand(order, length)
		d.afterBackground = order == backgroundRun
	}
	if d.failed || len(d.pixels) != width*height {
		return nil
	}
	return d.pixels
}

func (d *rleDecoder) readByte() byte {
	if len(d.source) == 0 {
		d.failed = true
		return 0
	}
	b := d.source[0]
	d.source = d.source[1:]
	return b
}

func (d *rleDecoder) readUint16() uint16 {
	return binary.LittleEndian.Uint16([]byte{d.readByte(), d.readByte()})
}

// readOrder returns the next order in its short spelling, and its length.
func (d *rleDecoder) readOrder() (order byte, length int) {
	header := d.readByte()
	switch {
	case header > megaDithered:
		return header, 0
	case header >= megaSetForegroundRun:
		return header - megaSetForegroundRun + setForegroundRun, int(d.readUint16())
	case header >= megaOrders:
		return header - megaOrders, int(d.readUint16())
	}
	lengthBits := 5
	if header>>4 >= setForegroundRun {
		lengthBits = 4
	}
	order = header >> lengthBits
	length = int(header) % (1 << lengthBits)
	isMask := order == maskImage || order == setMaskImage
	switch {
	case isMask && length == 0:
		return order, int(d.readByte()) + 1
	case isMask:
		return order, 8 * length
	case length == 0:
		return order, int(d.readByte()) + 1<<lengthBits
	}
	return order, length
}

func (d *rleDecoder) expand(order byte, length int) {
	if order == setForegroundRun || order == setMaskImage {
		d.foreground = d.readUint16()
	}
	switch order {
	case backgroundRun:
		for i := range length {
			d.addRelative(i == 0 && d.afterBackground) // One foreground pixel is implied between two such runs.
		}
	case foregroundRun, setForegroundRun:
		for range length {
			d.addRelative(true)
		}
	case maskImage, setMaskImage:
		for left := length; left > 0; left -= 8 {
			d.addMasked(d.readByte(), min(left, 8))
		}
	case colourRun:
		d.repeat(length, d.readUint16())
	case ditheredRun:
		d.repeat(length, d.readUint16(), d.readUint16())
	case colourImage:
		for range length {
			d.repeat(1, d.readUint16())
		}
	case specialMask1:
		d.addMasked(0b011, 8)
	case specialMask2:
		d.addMasked(0b101, 8)
	case whitePixel:
		d.repeat(1, white)
	case blackPixel:
		d.repeat(1, 0)
	default:
		d.failed = true
	}
}

// addRelative repeats the pixel of the row before, which a foreground pixel changes by the foreground colour.
func (d *rleDecoder) addRelative(isForeground bool) {
	var pixel uint16
	if !d.isFirstRow {
		pixel = d.pixels[len(d.pixels)-d.width]
	}
	if isForeground {
		pixel ^= d.foreground
	}
	d.pixels = append(d.pixels, pixel)
}

func (d *rleDecoder) addMasked(mask byte, count int) {
	for bit := range count {
		d.addRelative(mask>>bit&1 == 1)
	}
}

func (d *rleDecoder) repeat(count int, pixels ...uint16) {
	for range count {
		d.pixels = append(d.pixels, pixels...)
	}
}
