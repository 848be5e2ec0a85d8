// Package worker says what the jobs of an archive are: [Dispatcher] makes them in the coordinator,
// and [Worker] does them, with the code that the coordinator would have run itself.
//
// A job names files and hashes. It holds no content, no key and no digest that is expected, so a
// worker cannot call a file sound without reading it.
package worker

import (
	"bytes"
	"encoding/gob"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// Protocol changes whenever the messages do. It belongs in the version that the queue compares.
const Protocol = "1"

// Place is where the coordinator's files are. It has one of its fields.
type Place struct {
	// Bucket is the address of the storage.
	Bucket string
	// Witness is the path of a [store.Witness] in the folder.
	Witness string
}

// A job has either files to hash or arrivals to judge.
type job struct {
	Place Place
	Files []file

	Arrivals []upgrade.Arrival
	At       time.Time
	// Rules names the blob with the rules to judge by.
	Rules string
}

type file struct {
	Path   string
	Hashes []pki.Hash
}

// A result has one item for each of the job's, which is empty if the worker cannot tell.
type result struct{ Items []item }

type item struct {
	Digests []store.Digest
	Finding *upgrade.Finding
}

// encode writes gob, which keeps names byte for byte, and the fields that reports leave out of JSON.
func encode(value any) ([]byte, error) {
	var buf bytes.Buffer
	err := gob.NewEncoder(&buf).Encode(value)
	return buf.Bytes(), err
}

func decode[T any](data []byte) (value T, err error) {
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&value)
	return value, err
}
