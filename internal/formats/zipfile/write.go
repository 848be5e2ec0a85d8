package zipfile

import (
	"archive/zip"
	"context"
	"hash/crc32"
	"io"
	"math"
	"time"
)

// Writer writes a ZIP file, some of whose entries come from another. Those keep the bytes of their
// names, their times and their attributes.
type Writer struct{ zip *zip.Writer }

// NewWriter starts a ZIP file on w.
func NewWriter(w io.Writer) *Writer { return &Writer{zip.NewWriter(w)} }

// Close writes the directory and the file's comment.
func (w *Writer) Close(comment string) error {
	if err := w.zip.SetComment(comment); err != nil {
		return err
	}
	return w.zip.Close()
}

// newHeader returns the entry's header without the ZIP64 field, which archive/zip writes itself.
func (e *Entry) newHeader() *zip.FileHeader {
	h := e.header
	_, h.Extra = cutExtra(h.Extra, extraZip64)
	h.NonUTF8 = h.Flags&flagUTF8 == 0
	return &h
}

// Copy adds an entry as it is stored, without expanding it.
func (w *Writer) Copy(ctx context.Context, e *Entry) error {
	h, stored := e.newHeader(), e.stored
	if e.IsDir() {
		h.Method, h.Flags, stored = zip.Store, h.Flags&^flagDescriptor, 0
	}
	if max(e.Size, stored) >= math.MaxUint32 {
		h.Flags |= flagDescriptor // archive/zip has no other place for such sizes
	}
	h.UncompressedSize64, h.CompressedSize64 = uint64(e.Size), uint64(stored)
	to, err := w.zip.CreateRaw(h)
	if err != nil {
		return err
	}
	from := &source{r: io.NewSectionReader(e.archive.r, e.data, stored)}
	if err = copyUntilDone(ctx, to, from, stored); err == nil && from.read != stored {
		err = io.ErrUnexpectedEOF
	}
	return err
}

// Replace starts an entry with the name of e. Its bytes go to the result.
func (w *Writer) Replace(e *Entry, modified time.Time) (io.Writer, error) {
	h := e.newHeader()
	field, _ := cutExtra(h.Extra, extraUnicodePath)
	if h.Extra = nil; field != nil { // the other fields hold the old times
		h.Extra = append(le.AppendUint16(le.AppendUint16(nil, extraUnicodePath), uint16(len(field))), field...)
	}
	h.Method, h.Flags, h.Modified = zip.Deflate, h.Flags&flagUTF8, modified.UTC()
	return w.zip.CreateHeader(h)
}

// Create starts a new entry. Its bytes go to the result.
func (w *Writer) Create(name string, modified time.Time) (io.Writer, error) {
	h := &zip.FileHeader{Name: name, Method: zip.Deflate, Modified: modified.UTC()}
	h.SetMode(0o644)
	return w.zip.CreateHeader(h)
}

// CopyPlain adds a small entry with no compression and no extra fields, so that its bytes lie at
// a fixed place.
func (w *Writer) CopyPlain(e *Entry) error {
	data, err := e.Bytes()
	if err != nil {
		return err
	}
	h := e.newHeader()
	h.Method, h.Flags, h.Extra, h.CRC32 = zip.Store, h.Flags&flagUTF8, nil, crc32.ChecksumIEEE(data)
	h.UncompressedSize64, h.CompressedSize64 = uint64(len(data)), uint64(len(data))
	to, err := w.zip.CreateRaw(h)
	if err == nil {
		_, err = to.Write(data)
	}
	return err
}
