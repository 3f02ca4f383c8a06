package pool

import (
	"errors"
	"testing"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/messages"
)

// whileSuspended lets mail gather in the actor's mailbox.
func whileSuspended(p *Pool[row], post func()) {
	p.mailbox.PostSystemMessage(&actor.SuspendMailbox{})
	post()
	p.mailbox.PostSystemMessage(&actor.ResumeMailbox{})
}

func TestACrashInMidStoreFailsThatStoreAlone(t *testing.T) {
	p := startPool(t, 1)
	kept := mustStore(t, p, sortedRows(600, 1))
	blocks := blocksOf(p, sortedRows(600, 2))
	blocks[2] = nil
	for range 50 {
		if _, err := p.enter(&Result[row]{rows: 600}, blocks); !errors.Is(err, messages.ErrCrashed) {
			t.Fatalf("got %v, want ErrCrashed", err)
		}
		wantRows(t, kept, sortedRows(600, 1))
	}
	wantRows(t, mustStore(t, p, sortedRows(600, 3)), sortedRows(600, 3))
	wantHeld(t, p, 2, 1200)
}

func TestTheNextSweepFinishesOneThatCrashed(t *testing.T) {
	p := startPool(t, 1)
	var results []*Result[row]
	for serial := range 3 {
		results = append(results, mustStore(t, p, sortedRows(10, serial)))
		p.Release(results[serial])
	}
	results[1].table = nil
	if err := p.Sweep(t.Context()); !errors.Is(err, messages.ErrCrashed) {
		t.Fatalf("got %v, want ErrCrashed", err)
	}
	wantHeld(t, p, 2, 20)

	results[1].table = &p.tables[0]
	mustSweep(t, p)
	wantHeld(t, p, 0, 0)
}

func TestAStoppedPoolRefusesWorkAndStaysReadable(t *testing.T) {
	p := startPool(t, 1)
	result := mustStore(t, p, sortedRows(10, 0))
	queued := &sweep{reply: newReply()}
	whileSuspended(p, func() {
		p.mailbox.Post(queued)
		p.Stop()
	})
	_, storeErr := p.Store(t.Context(), nil, byRowKey)
	for _, err := range []error{<-queued.reply, storeErr, p.Sweep(t.Context())} {
		if !errors.Is(err, messages.ErrClosed) {
			t.Errorf("got %v, want ErrClosed", err)
		}
	}
	p.Release(result)
	wantRows(t, result, sortedRows(10, 0))
}
