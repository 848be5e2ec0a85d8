package disktest

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/archived/internal/osfile"
)

// The model promises what every file system does, and no more. A file's bytes are durable once the
// file is synced, and never if a sync of it has failed. A name is made or removed for good once its
// folder is synced. A rename is atomic, and durable once the folder of the new name is synced.
// Until then any change may survive without the others.

// A node is a file or a folder, whatever its name.
type node struct {
	// now and start are a folder's entries as they are, and as they were; both are nil for a file.
	now, start map[string]*node
	data       []byte
	synced     int // how much of data is durable
	doomed     bool
}

type place struct {
	dir  *node
	name string
}

// A change gives a node a name, takes one, or both.
type change struct {
	node     *node
	from, to place
	path     string
	durable  bool
}

type model struct {
	root    *node
	changes []*change
}

func newModel(root string) (*model, error) {
	n, err := readTree(root)
	return &model{root: n}, err
}

func readTree(dir string) (*node, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	n := &node{now: map[string]*node{}}
	for _, e := range entries {
		child := new(node)
		if e.IsDir() {
			child, err = readTree(filepath.Join(dir, e.Name()))
		} else if e.Type().IsRegular() {
			child.data, err = os.ReadFile(filepath.Join(dir, e.Name()))
		}
		if err != nil {
			return nil, err
		}
		child.synced, n.now[e.Name()] = len(child.data), child
	}
	n.start = maps.Clone(n.now)
	return n, nil
}

// find returns nil for what was made behind osfile's back.
func (m *model) find(name string) *node {
	n := m.root
	for part := range strings.SplitSeq(name, "/") {
		if n != nil && part != "" && part != "." {
			n = n.now[part]
		}
	}
	return n
}

func (m *model) place(name string) place { return place{m.find(path.Dir(name)), path.Base(name)} }

func (m *model) failSync(name string) {
	if n := m.find(name); n != nil && n.synced < len(n.data) {
		n.doomed = true
	}
}

func (m *model) apply(op osfile.Op, name, to string, data []byte) {
	c := &change{node: m.find(name), path: name}
	switch {
	case op == osfile.OpCreate:
		c.node, c.to = new(node), m.place(name)
	case op == osfile.OpMkdir:
		c.node, c.to = &node{now: map[string]*node{}, start: map[string]*node{}}, m.place(name)
	case op == osfile.OpSyncAll:
		m.sync(nil)
	case c.node == nil:
	case op == osfile.OpWrite:
		c.node.data = append(c.node.data, data...)
	case op == osfile.OpSync:
		m.sync(c.node)
	case op == osfile.OpRename:
		c.from, c.to = m.place(name), m.place(to)
	case op == osfile.OpLink:
		c.to = m.place(to)
	case op == osfile.OpRemove:
		c.from = m.place(name)
	}
	if c.from.dir != nil {
		delete(c.from.dir.now, c.from.name)
	}
	if c.to.dir != nil {
		c.to.dir.now[c.to.name] = c.node
	}
	if c.from.dir != nil || c.to.dir != nil {
		m.changes = append(m.changes, c)
	}
}

// sync makes one node durable, or with nil all.
func (m *model) sync(n *node) {
	for _, c := range m.changes {
		if n == nil || c.to.dir == n || c.to.dir == nil && c.from.dir == n {
			c.durable = true
		}
		if (n == nil || n == c.node) && !c.node.doomed {
			c.node.synced = len(c.node.data)
		}
	}
}

// PowerCut writes into the folder to what the disk would hold if the power failed now. survives is
// asked about each change of a name that is not durable yet, with its path below the watched
// folder. Of bytes that are not durable, none survive, or with rng a part, or zeros in their place.
// A file that the program writes without package osfile stays as it was at the start.
func (d *Disk) PowerCut(to string, survives func(path string) bool, rng *rand.Rand) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	left := image{}
	moved := map[*node]place{} // where an earlier change that survived has put it
	for _, c := range d.model.changes {
		if !c.durable && !survives(c.path) {
			continue
		}
		if c.from.dir != nil {
			left.unlink(c.from, c.node)
		}
		if c.from.dir != nil && c.to.dir != nil {
			left.unlink(moved[c.node], c.node)
		}
		if c.to.dir != nil {
			left.entries(c.to.dir)[c.to.name], moved[c.node] = c.node, c.to
		}
	}
	return left.write(to, d.model.root, rng)
}

// An image has the entries of each folder after a power cut.
type image map[*node]map[string]*node

func (im image) entries(dir *node) map[string]*node {
	if im[dir] == nil {
		im[dir] = maps.Clone(dir.start)
	}
	return im[dir]
}

func (im image) unlink(p place, n *node) {
	if p.dir != nil && im.entries(p.dir)[p.name] == n {
		delete(im.entries(p.dir), p.name)
	}
}

func (im image) write(to string, n *node, rng *rand.Rand) error {
	if n.now == nil {
		data := bytes.Clone(n.data[:n.synced])
		if rest := n.data[n.synced:]; rng != nil && len(rest) > 0 {
			data = append(data, [][]byte{rest, rest[:rng.IntN(len(rest))], make([]byte, len(rest))}[rng.IntN(3)]...)
		}
		return os.WriteFile(to, data, 0o600)
	}
	if err := os.MkdirAll(to, 0o700); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(im.entries(n))) {
		if err := im.write(filepath.Join(to, name), im[n][name], rng); err != nil {
			return err
		}
	}
	return nil
}
