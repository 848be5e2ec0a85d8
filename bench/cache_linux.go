package main

import "golang.org/x/sys/unix"

// forget takes a file's bytes out of the page cache.
func forget(fd uintptr) error { return unix.Fadvise(int(fd), 0, 0, unix.FADV_DONTNEED) }
