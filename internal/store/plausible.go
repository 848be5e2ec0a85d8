package store

import (
	"math"
	"slices"
)

// maxSealed is the most objects that one link can list.
const maxSealed = 500_000

// plausible reports whether an archive could have made the link. Anyone can give a segment a digest
// that fits, and neither indexing nor walking a chain would end on some of the others.
func (l *Link) plausible() bool {
	left := ID(maxSealed)
	for _, ids := range l.Seals {
		if ids[1] < ids[0] || ids[1] == math.MaxUint64 || ids[1]-ids[0] >= left {
			return false
		}
		left -= ids[1] - ids[0] + 1
	}
	renews := slices.Compact(slices.Sorted(slices.Values(l.Renews)))
	return l.Number > 0 && len(renews) == len(l.Renews) && (len(renews) == 0 || renews[len(renews)-1] < l.Number)
}
