package filter

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
)

// cuckooFilter remembers hashes as fingerprints, each in one of two buckets. A
// hash added again takes another slot, so its copies count its sightings. Each
// copy carries a note of a few bits for the filter's owner.
type cuckooFilter struct {
	// slots are packed: a note above a fingerprint, or zero when free.
	slots                     []byte
	buckets, bucketSize       uint64
	fingerprintBits, slotBits uint64
	used                      int
	random                    rand.PCG
}

// tag is all that a filter knows of a hash: hashes with one tag are one to it.
type tag struct {
	// bucket is the lower of the fingerprint's two.
	bucket, fingerprint uint64
}

// newCuckooFilter returns a filter with at least the given number of slots.
// shape must have its defaults filled in.
func newCuckooFilter(shape Cuckoo, slots int, noteBits uint64) *cuckooFilter {
	f := &cuckooFilter{
		buckets:         uint64(slots/shape.BucketSize + 1),
		bucketSize:      uint64(shape.BucketSize),
		fingerprintBits: uint64(shape.FingerprintBits),
		slotBits:        uint64(shape.FingerprintBits) + noteBits,
	}
	// The spare bytes let the last slot be read as a whole word.
	f.slots = make([]byte, f.buckets*f.bucketSize*f.slotBits/8+8)
	f.random.Seed(rand.Uint64(), rand.Uint64())
	return f
}

func (f *cuckooFilter) capacity() int { return int(f.buckets * f.bucketSize) }

func (f *cuckooFilter) tagOf(hash uint64) tag {
	bucket, _ := bits.Mul64(hash, f.buckets)
	return f.tagAt(bucket, max(f.fingerprintIn(hash), 1))
}

func (f *cuckooFilter) tagAt(bucket, fingerprint uint64) tag {
	return tag{min(bucket, f.otherBucket(bucket, fingerprint)), fingerprint}
}

// otherBucket mirrors a bucket around a point that the fingerprint picks. That
// undoes itself like the usual XOR, but for any number of buckets.
func (f *cuckooFilter) otherBucket(bucket, fingerprint uint64) uint64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	pivot, _ := bits.Mul64(fingerprint*goldenRatio, f.buckets)
	if pivot < bucket {
		pivot += f.buckets
	}
	return pivot - bucket
}

// add stores a copy of t, unless its copies fill both buckets already. If there
// is no room it forgets a random copy of another tag, and returns that tag.
func (f *cuckooFilter) add(t tag, note uint64) (forgotten tag, forgot bool) {
	content := note<<f.fingerprintBits | t.fingerprint
	other := f.otherBucket(t.bucket, t.fingerprint)
	if f.place(t.bucket, content) || f.place(other, content) {
		return tag{}, false
	}
	start, _ := bits.Mul64(f.random.Uint64(), 2*f.bucketSize)
	for i := range 2 * f.bucketSize {
		bucket, offset := t.bucket, start+i
		if offset >= 2*f.bucketSize {
			offset -= 2 * f.bucketSize
		}
		if offset >= f.bucketSize {
			bucket, offset = other, offset-f.bucketSize
		}
		slot := bucket*f.bucketSize + offset
		displaced := f.load(slot)
		fingerprint := f.fingerprintIn(displaced)
		if fingerprint == t.fingerprint {
			continue
		}
		f.store(slot, content)
		// One move only: a filter in use is always full, so a chain finds no room.
		if f.place(f.otherBucket(bucket, fingerprint), displaced) {
			break
		}
		return f.tagAt(bucket, fingerprint), true
	}
	return tag{}, false
}

// count returns how many copies of t there are.
func (f *cuckooFilter) count(t tag) (copies int) {
	f.visit(t, func(uint64) { copies++ })
	return copies
}

// remove deletes every copy of t. It returns how many there were, and the note
// of one of them.
func (f *cuckooFilter) remove(t tag) (copies int, note uint64) {
	f.visit(t, func(slot uint64) {
		copies++
		note = f.load(slot) >> f.fingerprintBits
		f.store(slot, 0)
	})
	f.used -= copies
	return copies, note
}

func (f *cuckooFilter) visit(t tag, found func(slot uint64)) {
	other := f.otherBucket(t.bucket, t.fingerprint)
	for bucket := t.bucket; ; bucket = other {
		for slot := bucket * f.bucketSize; slot < (bucket+1)*f.bucketSize; slot++ {
			if f.fingerprintIn(f.load(slot)) == t.fingerprint {
				found(slot)
			}
		}
		if bucket == other {
			return
		}
	}
}

// place puts content in a free slot of the bucket, if it has one.
func (f *cuckooFilter) place(bucket, content uint64) bool {
	for slot := bucket * f.bucketSize; slot < (bucket+1)*f.bucketSize; slot++ {
		if f.load(slot) == 0 {
			f.store(slot, content)
			f.used++
			return true
		}
	}
	return false
}

func (f *cuckooFilter) fingerprintIn(content uint64) uint64 {
	return content & (1<<f.fingerprintBits - 1)
}

func (f *cuckooFilter) load(slot uint64) uint64 {
	bit := slot * f.slotBits
	return binary.LittleEndian.Uint64(f.slots[bit/8:]) >> (bit % 8) & (1<<f.slotBits - 1)
}

func (f *cuckooFilter) store(slot, content uint64) {
	bit := slot * f.slotBits
	word := f.slots[bit/8:]
	cleared := binary.LittleEndian.Uint64(word) &^ ((1<<f.slotBits - 1) << (bit % 8))
	binary.LittleEndian.PutUint64(word, cleared|content<<(bit%8))
}
