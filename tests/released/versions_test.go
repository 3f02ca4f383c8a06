package released

import (
	"strings"
	"testing"

	"github.com/keyactor/keyactor/tests/released/internal/service"
)

var (
	v1 = service.Config{Version: "1"}
	v2 = service.Config{Version: "2"}
	// invalidations are the service's ops that remove a key's value.
	invalidations = []string{"invalidate", "invalidate tag", "invalidate func", "clear"}
)

func TestTwoVersionsOfACacheKeepTheirValues(t *testing.T) {
	onEachStore(t, func(d *database) {
		for range 3 {
			old, next := d.start(d.released, v1), d.start(d.current, v2)
			old.call("get", "tea", "old").gives("old")
			next.call("get", "tea", "new").gives("new")
			next.call("get", "milk", "new").gives("new")
			old.call("get", "milk", "old").gives("old")
			old.stop()
			next.stop()
		}
		// The release takes the row of milk once, and this version then moves beside it.
		d.wantRuns(map[string]int{"tea": 2, "milk": 3})
		for _, v := range []version{d.released, d.current} {
			if shown := d.command(v, 0, "show", service.Cache, "tea"); !strings.Contains(shown, "old") {
				d.Errorf("the command shows %s", shown)
			}
		}
	})
}

func TestTheReleaseInvalidatesAnotherVersion(t *testing.T) {
	onEachStore(t, func(d *database) {
		old := d.start(d.released, v1)
		for _, op := range append(invalidations, "set") {
			for _, inRelease := range []bool{true, false} {
				key := op + " of a key that the release lacks"
				if inRelease {
					key = op
					old.call("get", key, "old").gives("old")
				}
				next := d.start(d.current, v2)
				next.call("get", key, "first").gives("first")
				old.call(op, key, "set").gives("")
				d.eventually(key+" reaches a replica that is running", func() bool { return next.call("get", key, "second").Value == "second" })
				next.stop()

				old.call(op, key, "set").gives("")
				next = d.start(d.current, v2)
				next.call("get", key, "third").gives("third")
				next.stop()
			}
		}
	})
}

func TestAnotherVersionInvalidatesTheRelease(t *testing.T) {
	onEachStore(t, func(d *database) {
		old, next := d.start(d.released, v1), d.start(d.current, v2)
		for _, op := range invalidations {
			old.call("get", op, "first").gives("first")
			next.call(op, op, "").gives("")
			d.eventually(op+" reaches the release", func() bool { return old.call("get", op, "second").Value == "second" })
		}
	})
}

func TestBothVersionsFindAndInvalidateACompressedKey(t *testing.T) {
	bothWays(t, func(d *database, first, second version) {
		for _, op := range invalidations {
			key := op + strings.Repeat(" and more", 1000)
			writer := d.start(first, service.Config{})
			writer.call("get", key, "first").gives("first")
			writer.stop()
			other := d.start(second, service.Config{})
			other.call("get", key, "again").gives("first")
			other.call(op, key, "").gives("")
			other.stop()
			reader := d.start(first, service.Config{})
			reader.call("get", key, "second").gives("second")
			reader.stop()
		}
	})
}
