package daemon

import (
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"example.com/archived/internal/store"
)

// The control socket carries one call a connection. The client sends a call; the service sends
// messages until one is Done; the client answers each request to open a file with the open file.
// Whoever may connect may do anything, so the socket and its folder are the owner's alone.

const socketName = "control.sock"

type call struct {
	Op        string
	Overrides Overrides
	Request   []byte
	Sudo      string // SUDO_USER, as the client has it
	// WantsProgress and TakesOutput say which parts of a Caller the client offers.
	WantsProgress, TakesOutput bool
}

type message struct {
	Progress *Progress
	Warning  string
	Output   []byte
	Open     string

	Done   bool
	Result []byte
	Error  string
	Usage  bool
}

// opened answers message.Open. Without an error, a file descriptor came with it.
type opened struct {
	Error   string
	Missing bool
}

// withSocketPath calls use with a path to the socket that fits in a socket address, which an
// archive's own path need not.
func withSocketPath(dir string, use func(path string) error) error {
	const maxPath = 100
	run := filepath.Join(dir, store.RunDir)
	if path := filepath.Join(run, socketName); len(path) <= maxPath {
		return use(path)
	}
	f, err := os.Open(run)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", f.Fd(), socketName))
}

// wire is a connection that carries gob values, and file descriptors beside them.
type wire struct {
	conn *net.UnixConn
	dec  *gob.Decoder
	// received are the descriptors that have come and were not taken yet.
	received []int

	mu      sync.Mutex
	enc     *gob.Encoder
	sending *os.File // goes with the next write
}

func newWire(conn *net.UnixConn) *wire {
	w := &wire{conn: conn}
	w.dec, w.enc = gob.NewDecoder(w), gob.NewEncoder(w)
	return w
}

// send writes a value, and with it the file, unless that is nil.
func (w *wire) send(value any, f *os.File) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sending = f
	return w.enc.Encode(value)
}

func (w *wire) Write(p []byte) (int, error) {
	if w.sending == nil {
		return w.conn.Write(p)
	}
	n, _, err := w.conn.WriteMsgUnix(p, syscall.UnixRights(int(w.sending.Fd())), nil)
	if w.sending = nil; err != nil || n == len(p) {
		return n, err
	}
	rest, err := w.conn.Write(p[n:])
	return n + rest, err
}

func (w *wire) Read(p []byte) (int, error) {
	control := make([]byte, syscall.CmsgSpace(4))
	n, size, _, _, err := w.conn.ReadMsgUnix(p, control)
	if err != nil {
		return 0, err
	}
	messages, _ := syscall.ParseSocketControlMessage(control[:size])
	for i := range messages {
		fds, _ := syscall.ParseUnixRights(&messages[i])
		w.received = append(w.received, fds...)
	}
	return n, nil
}

// take returns the oldest file that came with a value. Only the reader may call it.
func (w *wire) take(name string) (*os.File, error) {
	if len(w.received) == 0 {
		return nil, errors.New("the open file did not arrive; the service may be out of file descriptors")
	}
	fd := w.received[0]
	w.received = w.received[1:]
	return os.NewFile(uintptr(fd), name), nil
}
