package daemon

import (
	"net"
	"os"
	"os/user"
	"strconv"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
)

// maxSudoName is longer than any login name.
const maxSudoName = 256

func userActor(uid int, sudo string) store.Actor {
	actor := store.Actor{Kind: store.ByUser, UID: strconv.Itoa(uid), Sudo: textfile.Printable(sudo[:min(len(sudo), maxSudoName)])}
	if u, err := user.LookupId(actor.UID); err == nil {
		actor.Name = u.Username
	}
	return actor
}

func sudoUser() string { return os.Getenv("SUDO_USER") }

// localActor is the user who runs this process.
func localActor() store.Actor { return userActor(os.Geteuid(), sudoUser()) }

// peerActor is the user at the other end of the control socket, as the kernel has it.
func peerActor(conn *net.UnixConn, sudo string) (store.Actor, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return store.Actor{}, err
	}
	var uid int
	if failed := raw.Control(func(fd uintptr) { uid, err = osfile.PeerUser(int(fd)) }); failed != nil {
		return store.Actor{}, failed
	}
	return userActor(uid, sudo), err
}

// note puts an act that is over into the journal. The act stands even if a full or read-only disk
// keeps it out, so that is a warning. Use s.store.Record for what must not happen unrecorded.
func (s *session) note(act store.Act) {
	err := s.store.Record(s.now(), act)
	switch {
	case err == nil:
	case s.caller.Warn != nil:
		s.caller.Warn("this " + act.What + " is not recorded in the journal: " + err.Error())
	default:
		s.Log.Warn("not recorded in the journal", "what", act.What, "error", err)
	}
}

func idsOf(documents []*store.Object) (ids store.Ranges) {
	for _, o := range documents {
		ids.Add(o.ID)
	}
	return ids
}
