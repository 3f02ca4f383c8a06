package tracker

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/keyactor/keyactor/messages"
)

const (
	// After the nth call of settle a request rests for firstBackoff, doubled n-1 times.
	// Callers retry at their own pace, so their attempts do not lengthen that.
	firstBackoff = 250 * time.Millisecond
	lastBackoff  = 5 * time.Minute
	// The halted requests are listed at most every minScanPause, and so that listing
	// takes no more than one part in scanPauseFactor of the time.
	minScanPause    = 100 * time.Millisecond
	scanPauseFactor = 10

	never time.Duration = math.MaxInt64
)

// reconciler is one call of Reconcile.
type reconciler[V any] struct {
	tracker     *Tracker[V]
	settle      func(context.Context, Request[V]) (V, error)
	othersAfter time.Duration

	watch haltWatch
	slots chan struct{}
	// offered holds the IDs that have a slot.
	offered sync.Map
	calls   sync.WaitGroup
}

// Reconcile offers halted requests to settle, until ctx ends or the runtime closes.
// With an othersAfter of zero it offers only those that are resumable.
func (t *Tracker[V]) Reconcile(ctx context.Context, settle func(context.Context, Request[V]) (V, error), concurrency int, othersAfter time.Duration) error {
	if err := t.requireHolder("Reconcile"); err != nil {
		return err
	}
	r := &reconciler[V]{tracker: t, settle: settle, othersAfter: othersAfter, slots: make(chan struct{}, concurrency)}
	defer r.calls.Wait()
	for ctx.Err() == nil {
		if t.env.Closing() {
			return messages.ErrClosed
		}
		t.env.Sleep(ctx, max(minScanPause, scanPauseFactor*r.scan(ctx)))
	}
	return ctx.Err()
}

// scan offers each request that is due, and returns the time that it spent on listing.
func (r *reconciler[V]) scan(ctx context.Context) time.Duration {
	t := r.tracker
	began := t.env.Now()
	if !r.watch.stale(t.haltChanges.Load(), began) {
		return 0
	}
	var count, waited int64
	soonest := never
	// The table logs a failure, and the next scan makes up for it.
	for halted, err := range t.ledger.halted(ctx) {
		if err != nil || t.env.Closing() {
			return 0
		}
		// An offer may fail and change nothing, so one that is due is looked at again.
		wait := r.dueIn(halted)
		count, soonest = count+1, min(soonest, wait)
		if _, busy := r.offered.Load(halted.ID); busy || wait > 0 {
			continue
		}
		paused := t.env.Now()
		select {
		case r.slots <- struct{}{}:
		case <-ctx.Done():
			return 0
		}
		waited += t.env.Now() - paused
		r.offered.Store(halted.ID, true)
		r.calls.Go(func() {
			r.offer(ctx, halted.ID)
			r.offered.Delete(halted.ID)
			<-r.slots
		})
	}
	r.watch.listed(count, began, soonest)
	return min(time.Duration(t.env.Now()-began-waited), time.Second)
}

// dueIn is asked of the listed record, and again of the one that is taken over.
// What it goes by is stored, so all processes keep one backoff, also across a crash.
func (r *reconciler[V]) dueIn(halted *Request[V]) (wait time.Duration) {
	resumable, rested := r.tracker.whyNotResumable(halted) == nil, halted.now().Sub(halted.Since)
	switch {
	case halted.State != messages.StateHalted || !resumable && r.othersAfter == 0:
		return never
	case halted.Progress != nil && halted.Progress.Takeovers > 0:
		wait = min(firstBackoff<<min(max(halted.Progress.Reconciles-1, 0), 20), lastBackoff) - rested
		// Each takeover halts it anew, so the time of the first halt is gone. But a
		// takeover of a request with steps may have made a call that is still in flight.
		if !halted.HasSteps() {
			rested = halted.now().Sub(halted.StartedAt)
		}
	}
	if !resumable {
		wait = max(wait, r.othersAfter-max(rested, 0))
	}
	return max(wait, 0)
}

// offer returns once the request has been settled, halted again, or found not due.
func (r *reconciler[V]) offer(ctx context.Context, id string) {
	a := &admission[V]{ctx: context.WithoutCancel(ctx), id: id, reconciler: r, tiedTo: ctx, reported: true}
	a.work = func(ctx context.Context) (V, error) { return r.settle(ctx, r.tracker.view(id, a.tookOver)) }
	if ctx.Err() == nil {
		_, _ = r.tracker.admit(a, nil)
	}
}

// laterTry joins the reason that settle gave to the first one, which tells what went wrong.
const laterTry = "; a later try: "

func reasonAfterTry(before string, try any) string {
	first, _, _ := strings.Cut(before, laterTry)
	return fmt.Sprint(cutReason(first, maxReasonSize/2), laterTry, try)
}
