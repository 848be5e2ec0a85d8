package store

import "errors"

// ErrUnavailable is the cause when the storage as a whole gives no answer: its server cannot be
// reached, or refuses the credentials. That says nothing about any file, so it ends the run and is
// never recorded as damage.
var ErrUnavailable = errors.New("the storage is unavailable")
