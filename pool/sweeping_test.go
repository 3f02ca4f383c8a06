package pool

import (
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/keyactor/keyactor/messages"
)

func TestTheSweepFreesReleasedResultsOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := startPool(t, 1, func(config *Config) { config.SweepInterval = time.Second })
		events := make(chan messages.Event, 1)
		p.env.Events.Subscribe(func(e messages.Event) { events <- e }, messages.KindSwept)
		gone, kept, empty := mustStore(t, p, sortedRows(1000, 1)), mustStore(t, p, sortedRows(300, 2)), mustStore(t, p, nil)
		p.Release(gone)
		p.Release(gone)
		p.Release(empty)
		time.Sleep(time.Second - 1)
		wantHeld(t, p, 3, 1300)

		swept := (<-events).(*messages.Swept)
		wantHeld(t, p, 1, 300)
		if want := (messages.Swept{Paginator: "rows", Tables: 1, Bytes: kept.bytes, Expired: 2}); *swept != want || p.Stats().Freed != 2 {
			t.Errorf("got %+v and %+v; want %+v", *swept, p.Stats(), want)
		}
		wantRows(t, kept, sortedRows(300, 2))
		wantRows(t, gone, sortedRows(1000, 1))
	})
}

func TestALiveResultDoesNotHoldItsSweptNeighbours(t *testing.T) {
	p := startPool(t, 1)
	neighbour := mustStore(t, p, sortedRows(blockRows, 1))
	first, _ := neighbour.tree().Min()
	rows := weak.Make(first.block)
	kept := mustStore(t, p, sortedRows(3, 2))
	p.Release(neighbour)
	mustSweep(t, p)

	runtime.GC()
	if rows.Value() != nil {
		t.Error("the swept rows are still in memory")
	}
	wantRows(t, kept, sortedRows(3, 2))
}

func TestPastALimitTheSweepComesAtOnce(t *testing.T) {
	for name, limit := range map[string]func(*Config){
		"rows":    func(config *Config) { config.MaxRows = 20 },
		"results": func(config *Config) { config.MaxResults = 2 },
		"bytes":   func(config *Config) { config.MaxBytes = 1500 },
	} {
		t.Run(name, func(t *testing.T) {
			p := startPool(t, 2, limit)
			for range 3 {
				p.Release(mustStore(t, p, sortedRows(10, 0)))
			}
			wantHeld(t, p, 1, 10)
		})
	}
}

func TestALongSweepLetsStoresPass(t *testing.T) {
	p := startPool(t, 4)
	for range 3 * blocksPerTurn {
		p.Release(mustStore(t, p, sortedRows(1, 0)))
	}
	// One channel takes both answers, which shows their order.
	answers := make(reply, 2)
	blocks := blocksOf(p, sortedRows(1, 0))
	broken := &store[row]{reply: answers, result: &Result[row]{}, blocks: append(blocks, nil)}
	whileSuspended(p, func() {
		p.mailbox.Post(&sweep{reply: answers})
		p.mailbox.Post(broken)
	})
	if first, second := <-answers, <-answers; !errors.Is(first, messages.ErrCrashed) || second != nil {
		t.Errorf("got %v and then %v; want the store's answer before the sweep's", first, second)
	}
	wantHeld(t, p, 0, 0)
}
