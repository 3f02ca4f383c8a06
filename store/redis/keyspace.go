package redis

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const (
	defaultPrefix = "keyactor:"
	maxPrefixSize = 256
)

// keyspace names a store's keys. Neither a prefix nor a name has control characters,
// so the keys of two stores differ even where one's prefix begins with the other's.
type keyspace struct {
	prefix string
	// log also names the channel that tells of its growth. notes is a hash, by address.
	index, log, notes string
}

func newKeyspace(prefix string) (keyspace, error) {
	if len(prefix) > maxPrefixSize || strings.ContainsFunc(prefix, unicode.IsControl) {
		return keyspace{}, fmt.Errorf("the prefix must have at most %d bytes, and no control characters", maxPrefixSize)
	}
	return keyspace{prefix: prefix, index: prefix + "index", log: prefix + "log", notes: prefix + "copied"}, nil
}

// An address is where a record is.
type address struct {
	name string
	slot []byte
}

func (a address) String() string { return a.name + "\x00" + string(a.slot) }

func (k *keyspace) record(a address) string {
	return k.prefix + "\x00" + a.name + "\x00" + string(a.slot)
}

func (k *keyspace) receipts(a address) string { return k.prefix + "\x01" + a.String() }

// All members of the index have the same score, so they sort as text. A member is
// a name, a zero, a path's letter, the path's rank if it has one, and a slot.
var paths = [...]struct {
	letter string
	ranked bool
}{
	sqlstore.All:     {"a", false},
	sqlstore.Claimed: {"c", false},
	sqlstore.Due:     {"d", true}, // PruneAt
	sqlstore.Halted:  {"h", false},
	sqlstore.BySize:  {"s", true}, // the size, inverted
	sqlstore.Tagged:  {"t", true}, // the tag's ID
}

const rankSize = 8

// lead is what a name's members of a path begin with.
func lead(name string, path sqlstore.Path) string { return name + "\x00" + paths[path].letter }

// beyond returns the least text that comes after all that begin with the lead.
func beyond(lead string) string {
	last := len(lead) - 1
	for lead[last] == 0xff {
		last--
	}
	return lead[:last] + string([]byte{lead[last] + 1})
}

func (a address) member(path sqlstore.Path, rank int64) string {
	var buffer [rankSize]byte
	ranking := buffer[:0]
	if paths[path].ranked {
		ranking = binary.BigEndian.AppendUint64(ranking, uint64(rank))
	}
	return a.name + "\x00" + paths[path].letter + string(ranking) + string(a.slot)
}

// addressOf is false for the mark.
func addressOf(member string) (_ address, ok bool) {
	name, rest, _ := strings.Cut(member, "\x00")
	for _, path := range paths {
		slot, found := strings.CutPrefix(rest, path.letter)
		if found && path.ranked {
			if found = len(slot) >= rankSize; found {
				slot = slot[rankSize:]
			}
		}
		if found && name != "" {
			return address{name, []byte(slot)}, true
		}
	}
	return address{}, false
}

// members returns all that the index holds for a row.
func (a address) members(row *sqlstore.Row) []string {
	if !row.Exists() {
		return nil
	}
	members := append(make([]string, 0, 3), a.member(sqlstore.All, 0))
	if row.LeaseEnd != 0 {
		members = append(members, a.member(sqlstore.Claimed, 0))
	}
	if row.PruneAt != 0 {
		members = append(members, a.member(sqlstore.Due, row.PruneAt))
	}
	if row.State == int64(messages.StateHalted) {
		members = append(members, a.member(sqlstore.Halted, 0))
	}
	if isEntry(row) && row.State == int64(messages.StateCompleted) {
		members = append(members, a.member(sqlstore.BySize, ^(row.ArgsSize+row.ValueSize)))
	}
	if len(row.Tags) > 0 {
		_, tags := (&sqlstore.Target{Action: sqlstore.Insert, New: *row}).TagChanges()
		for _, id := range tags {
			members = append(members, a.member(sqlstore.Tagged, id))
		}
	}
	return members
}
