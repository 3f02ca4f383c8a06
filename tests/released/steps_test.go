package released

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/tests/released/internal/service"
)

const (
	order    = "order"
	finished = "reserve charge send"
)

var (
	// brief is a service whose requests expire as soon as they settle.
	brief = service.Config{Retention: time.Millisecond}
	// eager also prunes all the time.
	eager = service.Config{Retention: brief.Retention, PruneInterval: 20 * time.Millisecond}
)

func TestReleaseLeavesAHalfFinishedRequestAlone(t *testing.T) {
	for name, c := range map[string]struct {
		mishap string
		// killed means that no process of this version is left to halt the request.
		killed bool
	}{
		"running":         {service.Hang, false},
		"killed":          {service.Hang, true},
		"halted":          {service.Panic, true},
		"a step in doubt": {loseAnswer, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onEachStore(t, func(d *database) {
				first := d.startCheckout(brief)
				if reply := first.call("", order, c.mishap); c.mishap == service.Hang {
					reply.gives(service.Hang)
				} else {
					reply.fails(api.ErrHalted)
				}
				if c.killed {
					first.kill()
					d.endLease(order)
				}
				before := d.stored(order)
				d.tryEverythingReleased()
				if after := d.stored(order); !reflect.DeepEqual(after, before) {
					d.Fatalf("the record was\n%+v, and is\n%+v", before, after)
				}

				first.kill()
				d.endLease(order)
				next := d.startCheckout(service.Config{})
				if c.mishap == loseAnswer {
					next.call("", order, "").fails(api.ErrHalted)
					d.command(d.current, 0, "resolve-step", service.Tracker, order, "charge", "--value", `"charge"`)
				}
				next.call("", order, "").gives(finished)
				d.start(d.released, service.Config{}).call("do", order, "again").replays(finished)
				d.wantRuns(map[string]int{"reserve": 1, "charge": 1, "send": 1, "a-lost": 1, "a-brief": 2})
			})
		})
	}
}

func (d *database) stored(id string) store.Content {
	records := must(service.Open(d.Context(), d.location))
	defer records.Close()
	return must(records.Get(d.Context(), service.Tracker, []byte(id))).Content
}

// endLease spares the wait for a claim's lease to run out.
func (d *database) endLease(id string) {
	records := must(service.Open(d.Context(), d.location))
	defer records.Close()
	must(0, records.Renew(d.Context(), service.Tracker, []store.Held{{Key: []byte(id), Token: d.stored(id).Token}}, 0))
}

// tryEverythingReleased turns all that the release has on the order. Requests
// without steps show that its reaper and its pruning have been at work.
func (d *database) tryEverythingReleased() {
	lost := d.start(d.released, service.Config{})
	lost.call("do", "a-lost", service.Hang).gives(service.Hang)
	lost.kill()
	d.endLease("a-lost")
	old := d.start(d.released, eager)
	d.eventually("the reaper has run", func() bool { return old.call("halted", "", "").Value == "a-lost" })
	for _, op := range []string{"do", "release", "resolve", "do"} {
		old.call(op, order, "again").fails(api.ErrStore)
	}
	old.call("do", "a-brief", "receipt").gives("receipt")
	d.eventually("the service has pruned", func() bool { return d.rows("keyactor_records") == 2 })
	old.stop()

	old = d.start(d.released, brief)
	old.call("do", "a-brief", "receipt").gives("receipt")
	d.eventually("the command has pruned", func() bool {
		d.command(d.released, 0, "maintain")
		return d.rows("keyactor_records") == 2
	})
	// The command tells a tracker by its first record, so "a-lost" lets it get as far as the order.
	for _, args := range [][]string{{"release"}, {"release", "--force"}, {"resolve", "--value=1"}, {"resolve", "--value=1", "--force"}} {
		if complaint := d.command(d.released, refused, args[0], append(args[1:], service.Tracker, order)...); !strings.Contains(complaint, "is processing") {
			d.Errorf("%q says %s", args, complaint)
		}
	}
}

func TestReleaseCannotForgetTheStepsOfAFailedRequest(t *testing.T) {
	onEachStore(t, func(d *database) {
		current, old := d.startCheckout(service.Config{}), d.start(d.released, service.Config{})
		current.call("", order, service.Fail)
		current.call("", order, "").fails(api.ErrFailed)
		for _, op := range []string{"release", "do"} {
			old.call(op, order, "again").fails(api.ErrStore)
		}
		d.command(d.current, 0, "release", service.Tracker, order)
		current.call("", order, "").gives(finished)
		d.wantRuns(map[string]int{"reserve": 1, "charge": 1, "send": 1})
	})
}

func TestReleasePrunesASettledRequestWithItsSteps(t *testing.T) {
	onEachStore(t, func(d *database) {
		current := d.startCheckout(brief)
		current.call("", "completed", "").gives(finished)
		current.call("", "failed", service.Fail)
		if records, receipts := d.rows("keyactor_records"), d.rows("keyactor_receipts"); records != 2 || receipts != 2 {
			d.Fatalf("there are %d records and %d receipts", records, receipts)
		}
		d.start(d.released, eager)
		d.eventually("all is pruned", func() bool { return d.rows("keyactor_records")+d.rows("keyactor_receipts") == 0 })
	})
}

func TestReleaseKeepsTheDetailsOfARequestThatItHalts(t *testing.T) {
	onEachStore(t, func(d *database) {
		rt, records := d.open()
		payments := must(api.NewTracker(rt, service.Tracker, api.TrackerOptions[string]{Store: records, Lease: time.Hour}))
		_, _, err := payments.Track(api.WithDetails(d.Context(), "two teas"), order, fingerprint)
		must(0, err)
		// This process holds the claim, so only the release's reaper acts on its lapse.
		d.endLease(order)
		old := d.start(d.released, eager)
		d.eventually("it is halted", func() bool { return old.call("halted", "", "").Value == order })
		listed := 0
		for status, err := range payments.Halted(d.Context()) {
			if listed++; err != nil || status.Details != "two teas" {
				d.Errorf("got %+v, %v", status, err)
			}
		}
		if listed != 1 {
			d.Errorf("%d requests are halted", listed)
		}
	})
}
