package osfile

import "golang.org/x/sys/unix"

// PeerUser returns the user id of the process at the other end of a Unix socket.
func PeerUser(fd int) (int, error) {
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return 0, err
	}
	return int(peer.Uid), nil
}
