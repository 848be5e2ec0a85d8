package store

import (
	"fmt"
	"sync"
	"syscall"

	"example.com/archived/internal/osfile"
)

const (
	// reserveBase has room for the journal, new keys and validation data. A small disk gives a tenth.
	reserveBase = 64 << 20
	// reservePerFile covers a file's entry in a new list and in the completed old one, its leaf in
	// a hash tree, and its records in a second index while that is rebuilt.
	reservePerFile = 2 << 10
	// reservePerChain covers the certificates and revocation data that complete a link.
	reservePerChain = 32 << 10
	// fileOverhead is what a file takes besides its bytes: the rest of its last block, and its records.
	fileOverhead = 6 << 10
)

// Room is the space on an archive's disk.
type Room struct {
	// Disk is where the file system is mounted.
	Disk string `json:"mount"`
	// Free and Total are bytes; Total is 0 if the file system does not tell.
	Free  int64 `json:"free_bytes"`
	Total int64 `json:"total_bytes"`
	// Reserve is what new documents and versions leave free, so that chains can still be renewed.
	Reserve int64 `json:"reserve_bytes"`
	// ReadOnly says why the folder cannot be written; it is empty if it can.
	ReadOnly string `json:"read_only,omitempty"`
}

// RoomOf measures the disk of the archive in dir. A reserve of 0 MiB follows the archive's totals.
func RoomOf(dir string, totals Totals, reserveMiB int64) (Room, error) {
	space, err := osfile.SpaceOf(dir)
	room := Room{Disk: osfile.MountPoint(dir), Free: space.Free, Total: space.Total, Reserve: reserveMiB << 20}
	if space.Refusal != nil {
		room.ReadOnly = space.Refusal.Error()
	}
	if reserveMiB == 0 {
		files := int64(totals.LastObject) + int64(totals.NameFiles) + int64(totals.LastLink)
		room.Reserve = min(reserveBase, space.Total/10) + files*reservePerFile + int64(totals.Chains)*reservePerChain
	}
	return room, err
}

// Fits returns an error if a new file of this size would reach into the reserve.
func (r Room) Fits(size int64) error {
	if r.Total == 0 || r.Free-r.Reserve-fileOverhead >= size {
		return nil
	}
	return &NoRoomError{r.Disk, r.Reserve}
}

// NoRoomError is the cause when a file is refused for the sake of the reserve.
type NoRoomError struct {
	Disk    string
	Reserve int64
}

func (e *NoRoomError) Error() string {
	return fmt.Sprintf("the disk at %s is too full: no space is left besides the %d MiB that are kept for renewal (intake.reserve_mib)", e.Disk, (e.Reserve+1<<20-1)>>20)
}

func (e *NoRoomError) Unwrap() error { return syscall.ENOSPC }

// claims counts the bytes that batches have been promised, and those of batches that are over.
type claims struct {
	mu             sync.Mutex
	promised, over int64
}

// Allowance shares out the room above the reserve among the files of one batch, with regard to the
// batches beside it.
type Allowance struct {
	remote bool
	*claims
	room Room
	// measured is how much of what was promised had been written when the room was measured.
	measured, own int64
}

// Reserving returns the same archive with a reserve of so many MiB; 0 follows its size.
func (s *Store) Reserving(mib int64) *Store {
	with := *s
	with.reserveMiB = mib
	return &with
}

// Room measures the archive's disk.
func (s *Store) Room() (Room, error) {
	totals, err := s.Totals()
	if err != nil {
		return Room{}, err
	}
	return RoomOf(s.dir(), totals, s.reserveMiB)
}

// Allow measures the disk for a batch. Call Release when the batch is over.
func (s *Store) Allow() (*Allowance, error) {
	s.claims.mu.Lock()
	measured := s.claims.over
	s.claims.mu.Unlock()
	room, err := s.Room()
	return &Allowance{claims: &s.claims, room: room, measured: measured, remote: s.remote}, err
}

// Claim sets room aside for a new file, or returns a [NoRoomError].
func (a *Allowance) Claim(size int64) error {
	if a.remote {
		size = 0 // only its records take room here
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := a.room.Fits(a.promised - a.measured + size); err != nil {
		return err
	}
	a.promised, a.own = a.promised+size+fileOverhead, a.own+size+fileOverhead
	return nil
}

// Release says that the claimed files are on the disk by now, or never will be.
func (a *Allowance) Release() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.over, a.own = a.over+a.own, 0
}
