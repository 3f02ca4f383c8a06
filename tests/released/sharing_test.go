package released

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/tests/released/internal/service"
)

func TestEachReplaysTheOthersOutcomes(t *testing.T) {
	bothWays(t, func(d *database, first, second version) {
		a, b := d.start(first, service.Config{}), d.start(second, service.Config{})
		large := strings.Repeat("a receipt that is worth compressing ", 1000)
		for id, value := range map[string]string{"paid": "receipt", "large": large} {
			a.call("do", id, value).gives(value)
			b.call("do", id, "again").replays(value)
		}
		result{d.T, b.send(service.Call{Op: "do", ID: "paid", Fingerprint: "900 EUR"})}.fails(api.ErrMismatch)
		a.call("do", "declined", service.Fail)
		b.call("do", "declined", "again").fails(api.ErrFailed)

		const order = `{"userId":7,"lines":[{"sku":"thé","Qty":2}]}`
		a.call("post", "order", order).gives("201 " + order)
		b.call("post", "order", `{"lines": [{"Qty": 2, "sku": "th\u00e9"}], "userId": 7}`).replays("201 " + order)
		b.call("post", "order", `{"userId":8}`).gives("422")

		a.call("do", "running", service.Hang).gives(service.Hang)
		b.call("state", "running", "").gives("processing")
		b.call("release", "running", "").fails(api.ErrConflict)
		d.wantRuns(map[string]int{"paid": 1, "large": 1, "declined": 1, "order": 1, "running": 1})
	})
}

func TestRacingVersionsRunEachRequestOnce(t *testing.T) {
	onEachStore(t, func(d *database) {
		const requests = 20
		want := map[string]int{}
		racers := []*process{d.start(d.released, service.Config{}), d.start(d.current, service.Config{})}
		for n := range requests {
			id := fmt.Sprint("pay-", n)
			var got [2]result
			var done sync.WaitGroup
			for i, p := range racers {
				done.Go(func() { got[i] = p.call("do", id, fmt.Sprint("by ", i)) })
			}
			done.Wait()
			if want[id] = 1; got[0].Value == "" || got[0].Value != got[1].Value || got[0].Replayed == got[1].Replayed {
				d.Fatalf("%s: got %+v and %+v", id, got[0].Reply, got[1].Reply)
			}
		}
		d.wantRuns(want)
	})
}

func TestEachHaltsAndSettlesTheOthersRequests(t *testing.T) {
	bothWays(t, func(d *database, first, second version) {
		a, b := d.start(first, service.Config{}), d.start(second, service.Config{})
		for _, id := range []string{"crashed-paid", "crashed-unpaid"} {
			a.call("do", id, service.Panic).fails(api.ErrHalted)
		}
		for _, id := range []string{"killed-paid", "killed-unpaid"} {
			a.call("do", id, service.Hang).gives(service.Hang)
		}
		a.kill()
		d.endLease("killed-paid")
		d.endLease("killed-unpaid")
		const all = "crashed-paid crashed-unpaid killed-paid killed-unpaid"
		d.eventually("all are halted", func() bool { return b.call("halted", "", "").Value == all })
		for id := range strings.FieldsSeq(all) {
			b.call("do", id, "again").fails(api.ErrHalted)
		}

		a = d.start(first, service.Config{})
		a.call("halted", "", "").gives(all)
		for _, how := range []string{"crashed", "killed"} {
			b.call("resolve", how+"-paid", "found").gives("")
			a.call("do", how+"-paid", "again").replays("found")
			b.call("release", how+"-unpaid", "").gives("")
			a.call("do", how+"-unpaid", "retried").gives("retried")
			b.call("do", how+"-unpaid", "again").replays("retried")
		}
		d.wantRuns(map[string]int{"crashed-paid": 1, "killed-paid": 1, "crashed-unpaid": 2, "killed-unpaid": 2})
	})
}

func TestEachCommandSettlesTheOthersRequests(t *testing.T) {
	bothWays(t, func(d *database, first, second version) {
		a := d.start(first, service.Config{})
		a.call("do", "paid", service.Panic).fails(api.ErrHalted)
		a.call("do", "unpaid", service.Panic).fails(api.ErrHalted)
		if list := d.command(second, 0, "halted"); strings.Count(list, "out of ink") != 2 {
			d.Fatalf("the halted requests are %s", list)
		}
		d.command(second, 0, "resolve", service.Tracker, "paid", "--value", `"found"`)
		d.command(second, refused, "release", service.Tracker, "paid")
		d.command(second, 0, "release", service.Tracker, "unpaid")
		a.call("do", "paid", "again").replays("found")
		a.call("do", "unpaid", "retried").gives("retried")
		d.wantRuns(map[string]int{"paid": 1, "unpaid": 2})
	})
}

func TestEachPrunesOnlyWhatHasExpired(t *testing.T) {
	bothWays(t, func(d *database, first, second version) {
		keeper, brief := d.start(first, service.Config{}), d.start(first, brief)
		keeper.call("do", "kept", "receipt").gives("receipt")
		brief.call("do", "halted", service.Panic).fails(api.ErrHalted)
		brief.call("do", "running", service.Hang).gives(service.Hang)
		var b *process
		for _, pruner := range []string{"command", "service"} {
			brief.call("do", pruner, "receipt").gives("receipt")
			if n := d.rows("keyactor_records"); n != 4 {
				d.Fatalf("there are %d records before the %s prunes", n, pruner)
			}
			if pruner == "service" {
				b = d.start(second, service.Config{PruneInterval: 20 * time.Millisecond})
			}
			d.eventually("the "+pruner+" has pruned", func() bool {
				if b == nil {
					d.command(second, 0, "maintain")
				}
				return d.rows("keyactor_records") == 3
			})
		}
		b.call("do", "kept", "again").replays("receipt")
		b.call("state", "halted", "").gives("halted")
		b.call("state", "running", "").gives("processing")
		d.wantRuns(map[string]int{"kept": 1, "halted": 1, "running": 1, "command": 1, "service": 1})
	})
}

func TestEachReadsAndInvalidatesTheOthersCacheEntries(t *testing.T) {
	bothWays(t, func(d *database, first, second version) {
		a, b := d.start(first, service.Config{}), d.start(second, service.Config{})
		a.call("get", "tea", "3 EUR").gives("3 EUR")
		b.call("get", "tea", "again").gives("3 EUR")
		if shown := d.command(second, 0, "show", service.Cache, "tea"); !strings.Contains(shown, "3 EUR") {
			d.Errorf("the command shows %s", shown)
		}
		b.call("invalidate", "tea", "").gives("")
		b.call("get", "tea", "4 EUR").gives("4 EUR")
		d.eventually("the new price has spread", func() bool { return a.call("get", "tea", "again").Value == "4 EUR" })
		d.wantRuns(map[string]int{"tea": 2})
	})
}

func TestReleaseGoesOnAndRestartsAfterThisVersionHasOpenedItsDatabase(t *testing.T) {
	onEachStore(t, func(d *database) {
		old := d.start(d.released, service.Config{})
		old.call("do", "before", "1").gives("1")

		rt, records := d.open()
		payments := must(api.NewTracker(rt, service.Tracker, api.TrackerOptions[string]{Store: records}))
		must(payments.Do(d.Context(), "new", fingerprint, func(context.Context) (string, error) { return "2", nil }))
		old.call("do", "beside", "3").gives("3")
		old.stop()

		old = d.start(d.released, service.Config{})
		old.call("do", "after", "4").gives("4")
		for id, value := range map[string]string{"before": "1", "new": "2", "beside": "3"} {
			old.call("do", id, "again").replays(value)
		}
		if status := must(payments.Lookup(d.Context(), "after")); status.Value != "4" {
			d.Errorf("this version reads %+v", status)
		}
		d.wantRuns(map[string]int{"before": 1, "beside": 1, "after": 1})
	})
}
