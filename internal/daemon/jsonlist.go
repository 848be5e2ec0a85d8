package daemon

import (
	"bytes"
	"encoding/json"
)

// List is a slice that JSON shows as an array even when it is empty. The control socket does not
// keep the difference between empty and nil.
type List[T any] []T

// MarshalJSON implements json.Marshaler.
func (l List[T]) MarshalJSON() ([]byte, error) {
	if len(l) == 0 {
		return []byte("[]"), nil
	}
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode([]T(l))
	return buf.Bytes(), err
}
