package redis

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// A record's string is its head, its Args and its Value. The head begins with these
// fields, which the scripts know too. Then come its texts, and its numbers.
const (
	formatAt = 0
	// CreatedAt and LeaseEnd count from the base, so that the server can fill in the time.
	baseAt  = 1
	pruneAt = 9
	// The revision is random, and new with each write.
	revisionAt = 17
	headSizeAt = 25
	epochAt    = 29
	// bareAt holds 1 for a bare claim. The token follows, so one comparison checks a guess.
	bareAt  = 37
	tokenAt = 38
)

func isEntry(row *sqlstore.Row) bool { return row.Kind == int64(store.KindEntry) }

func texts(r *sqlstore.Row, key *[]byte) [10]*[]byte {
	return [...]*[]byte{&r.Token, &r.Node, &r.Owner, &r.Fingerprint, &r.Reason, &r.Codec, &r.Version, &r.Tags, &r.Barred, key}
}

func steadyNumbers(r *sqlstore.Row, argsLength *int64) [10]*int64 {
	return [...]*int64{&r.Kind, &r.State, &r.Permanent, &r.MaxAge, &r.MaxIdle,
		&r.ArgsSize, &r.ValueSize, &r.RawSize, &r.Wanted, argsLength}
}

// movingNumbers have a fixed width, so that hits and renewals leave the payload where it is.
func movingNumbers(r *sqlstore.Row) [4]*int64 {
	return [...]*int64{&r.CreatedAt, &r.LeaseEnd, &r.LastHit, &r.Hits}
}

func appendText(b, text []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// bareClaim returns what a bare claim with the token has at epochAt.
func bareClaim(epoch uint64, token []byte) []byte {
	b := make([]byte, 0, tokenAt-epochAt+2+len(token))
	return appendText(append(binary.BigEndian.AppendUint64(b, epoch), 1), token)
}

// encodeHead leaves room for a payload of the given size.
func encodeHead(r *sqlstore.Row, epoch uint64, argsLength int64, room int) []byte {
	key := r.LongKey()
	if key == nil && !bytes.Equal(r.Key, r.Slot) {
		key = r.Key // It was read in its packed form, which can be short.
	}
	size := tokenAt + 96
	for _, text := range texts(r, &key) {
		size += len(*text)
	}
	b := make([]byte, tokenAt, size+room)
	b[formatAt] = format
	binary.BigEndian.PutUint64(b[pruneAt:], uint64(r.PruneAt))
	binary.BigEndian.PutUint64(b[revisionAt:], rand.Uint64())
	binary.BigEndian.PutUint64(b[epochAt:], epoch)
	if r.State == int64(messages.StateProcessing) && r.LeaseEnd != 0 && len(r.Tags)+len(r.Barred) == 0 && r.Wanted == 0 {
		b[bareAt] = 1
	}
	for _, text := range texts(r, &key) {
		b = appendText(b, *text)
	}
	for _, n := range steadyNumbers(r, &argsLength) {
		b = binary.AppendUvarint(b, uint64(*n))
	}
	for _, n := range movingNumbers(r) {
		b = binary.BigEndian.AppendUint64(b, uint64(*n))
	}
	binary.BigEndian.PutUint32(b[headSizeAt:], uint32(len(b)))
	return b
}

func encode(r *sqlstore.Row, epoch uint64) []byte {
	head := encodeHead(r, epoch, int64(len(r.Args)), len(r.Args)+len(r.Value))
	return append(append(head, r.Args...), r.Value...)
}

// stored is a record as it was read.
type stored struct {
	// Row is absent for an entry of another epoch.
	sqlstore.Row
	// revision is empty if the key does not exist.
	revision             []byte
	headSize, argsLength int64
	// indexed is true if the present index has the row's members.
	indexed bool
}

// decode fills s from a whole record, or from its head. The empty string is no record.
func (s *stored) decode(at address, record string, whole bool, epoch uint64) error {
	s.Row = sqlstore.Row{Name: at.name, Slot: at.slot, Key: at.slot}
	if record == "" {
		return nil
	}
	if record[formatAt] != format {
		return fmt.Errorf("a record of %q is damaged, or from a newer keyactor: it has format %d", at.name, record[formatAt])
	}
	d := decoder{rest: []byte(record)}
	fixed := d.take(tokenAt)
	var key []byte
	for _, text := range texts(&s.Row, &key) {
		*text = d.text()
	}
	for _, n := range steadyNumbers(&s.Row, &s.argsLength) {
		*n = int64(d.uvarint())
	}
	for _, n := range movingNumbers(&s.Row) {
		*n = d.fixed()
	}
	if s.headSize = int64(len(record) - len(d.rest)); whole {
		s.Args = d.take(uint64(s.argsLength))
		s.Value = d.take(uint64(len(d.rest)))
	}
	if d.short {
		return fmt.Errorf("a record of %q is damaged: it is cut short", at.name)
	}
	if key != nil {
		s.Key = key
	}
	for _, moment := range [...]*int64{&s.CreatedAt, &s.LeaseEnd} {
		if *moment != 0 {
			*moment += int64(binary.BigEndian.Uint64(fixed[baseAt:]))
		}
	}
	s.PruneAt = int64(binary.BigEndian.Uint64(fixed[pruneAt:]))
	s.revision, s.indexed = fixed[revisionAt:headSizeAt], binary.BigEndian.Uint64(fixed[epochAt:]) == epoch
	if !s.indexed && isEntry(&s.Row) {
		s.Row = sqlstore.Row{Name: at.name, Slot: at.slot, Key: at.slot}
	}
	return nil
}

func (s *stored) address() address { return address{s.Name, s.Slot} }

// members returns what the index holds for the record.
func (s *stored) members() []string {
	if !s.indexed {
		return nil
	}
	return s.address().members(&s.Row)
}

// A decoder returns zero values once it has run short.
type decoder struct {
	rest  []byte
	short bool
}

func (d *decoder) take(n uint64) (taken []byte) {
	if d.short = d.short || n > uint64(len(d.rest)); !d.short && n > 0 {
		taken, d.rest = d.rest[:n:n], d.rest[n:]
	}
	return taken
}

func (d *decoder) uvarint() uint64 {
	value, n := binary.Uvarint(d.rest)
	d.short = d.short || n <= 0
	d.take(uint64(n))
	return value
}

func (d *decoder) text() []byte { return d.take(d.uvarint()) }

func (d *decoder) fixed() int64 {
	if b := d.take(8); b != nil {
		return int64(binary.BigEndian.Uint64(b))
	}
	return 0
}
