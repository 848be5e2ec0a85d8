//go:build !linux

package main

import "errors"

func forget(uintptr) error { return errors.New("the page cache can be emptied only on Linux") }
