package remote

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// ring gives each key to the member whose hash with it is highest. When a member
// comes or goes, only that member's keys move. All versions must agree on it.
type ring struct {
	addresses []string
	seeds     []uint64
}

func newRing(addresses []string) *ring {
	r := &ring{addresses: addresses}
	for _, address := range addresses {
		r.seeds = append(r.seeds, xxhash.Sum64String(address))
	}
	return r
}

func (r *ring) owner(place []byte) string {
	var pair [16]byte
	binary.LittleEndian.PutUint64(pair[:], xxhash.Sum64(place))
	owner, highest := 0, uint64(0)
	for i, seed := range r.seeds {
		binary.LittleEndian.PutUint64(pair[8:], seed)
		if score := xxhash.Sum64(pair[:]); score > highest {
			owner, highest = i, score
		}
	}
	return r.addresses[owner]
}
