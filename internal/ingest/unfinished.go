package ingest

import (
	"bytes"
	"io"
)

// looksUnfinished guesses whether a file's writer closed it and will open it again to go on, as
// resumed uploads do. Nothing in the system shows that, but the common formats say where they
// end. A wrong guess only keeps a stored file in the inbox a little longer.
func looksUnfinished(f io.ReaderAt, size int64) bool {
	const (
		tailSize = 66 << 10 // a ZIP comment may be 64 KiB long
		blank    = 4096
	)
	if size == 0 {
		return true
	}
	head := make([]byte, min(size, 8))
	if _, err := f.ReadAt(head, 0); err != nil {
		return true
	}
	endsWithout := func(mark string, within int64) bool {
		tail := make([]byte, min(size, within))
		_, err := f.ReadAt(tail, size-int64(len(tail)))
		return err != nil || !bytes.Contains(tail, []byte(mark))
	}
	switch {
	case bytes.HasPrefix(head, []byte("%PDF-")):
		return endsWithout("%%EOF", blank)
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return endsWithout("PK\x05\x06", tailSize)
	case bytes.HasPrefix(head, []byte("\x89PNG")):
		return endsWithout("IEND", blank)
	case bytes.HasPrefix(head, []byte("\xff\xd8\xff")):
		return endsWithout("\xff\xd9", blank)
	case len(head) == 8 && head[0] == 0x30 && head[1] >= 0x82 && head[1] <= 0x84: // a DER SEQUENCE
		digits := int(head[1] & 0x7f)
		var declared int64
		for _, b := range head[2 : 2+digits] {
			declared = declared<<8 | int64(b)
		}
		return int64(2+digits)+declared > size || declared >= blank && !endsWithout(string(make([]byte, blank)), blank)
	}
	// Space that was set aside and is not filled yet reads as zeros.
	return size >= blank && !endsWithout(string(make([]byte, blank)), blank)
}
