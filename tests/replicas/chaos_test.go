//go:build unix

package replicas

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A fleet is three processes under load, and a replica that watches them.
type fleet struct {
	t         *testing.T
	processes []*process
	effects   *os.File
	observer  *replica
	payments  *tracker

	ids atomic.Int64
	// served counts the new requests that each process has run and saved.
	served  [3]atomic.Int64
	mu      sync.Mutex
	answers map[string][]api.Outcome[string]
}

func TestThreeProcessesThroughKillsFreezesCutsAndRestarts(t *testing.T) {
	for _, db := range databases {
		t.Run(db.name, func(t *testing.T) { survive(t, db) })
	}
}

func survive(t *testing.T, db database) {
	server := db.private(t)
	effects, err := os.OpenFile(filepath.Join(t.TempDir(), "effects"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	must(t, err)
	defer effects.Close()
	f := &fleet{t: t, effects: effects, answers: map[string][]api.Outcome[string]{}}
	for range f.served {
		f.processes = append(f.processes, newProcess(t, db, server.URL(), effects))
	}
	f.observer = newReplica(t, db, server.URL(), api.Config{})
	f.payments = f.observer.tracker(processLease)

	load, endLoad := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer endLoad()
	for i := range 6 {
		clients.Go(func() { f.sendDuplicates(load, rand.New(rand.NewPCG(1, uint64(i)))) })
	}
	f.awaitProgress()
	var killed []string
	for i, p := range f.processes {
		killed = append(killed, f.begin(p, patience/2))
		p.kill()
		p.start()
		f.awaitProgress()

		f.freeze(f.processes[(i+1)%len(f.processes)])
		f.awaitProgress()

		for range 3 {
			p.network.Cut()
			p.network.LoseAcknowledgement(func() {}, db.writeMarker)
			f.awaitProgress()
		}
		if i > 0 {
			must(t, server.Restart())
			f.awaitProgress()
		}
	}
	endLoad()
	clients.Wait()
	f.audit(killed)
}

// sendDuplicates sends each new ID to every process at once, and an old one too.
func (f *fleet) sendDuplicates(ctx context.Context, random *rand.Rand) {
	for ctx.Err() == nil {
		n, length := f.ids.Add(1), time.Duration(random.IntN(20))*time.Millisecond
		var duplicates sync.WaitGroup
		for _, i := range random.Perm(len(f.processes)) {
			duplicates.Go(func() { f.send(ctx, i, fmt.Sprint(n), length) })
		}
		f.send(ctx, random.IntN(len(f.processes)), fmt.Sprint(1+random.Int64N(n)), length)
		duplicates.Wait()
		time.Sleep(10 * time.Millisecond)
	}
}

func (f *fleet) send(ctx context.Context, to int, id string, length time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
	defer cancel()
	outcome, ok := f.processes[to].request(ctx, id, length)
	if !ok {
		return
	}
	if !outcome.Replayed && !outcome.Unsaved {
		f.served[to].Add(1)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answers[id] = append(f.answers[id], outcome)
}

// awaitProgress returns once every process has shown that it works.
func (f *fleet) awaitProgress() {
	f.t.Helper()
	for i := range f.served {
		before := f.served[i].Load()
		eventually(f.t, "every process runs requests", func() bool { return f.served[i].Load() > before+2 })
	}
}

// begin returns the ID of a request whose side effect the process has just had.
func (f *fleet) begin(p *process, length time.Duration) (id string) {
	eventually(f.t, "the request began", func() bool {
		// A new ID each time, since one whose claim was cut off may have halted.
		id = fmt.Sprint("long-", f.ids.Add(1))
		ctx, cancel := context.WithTimeout(f.t.Context(), time.Second)
		defer cancel()
		go p.request(ctx, id, length)
		for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
			if len(receipts(f.t, f.effects)[id]) > 0 {
				return true
			}
		}
		return false
	})
	return id
}

// freeze stops a process until the others have given up on a request that it
// runs. Resumed, it completes that request.
func (f *fleet) freeze(p *process) {
	id := f.begin(p, processLease)
	await := func(states ...messages.State) {
		eventually(f.t, fmt.Sprintf("the frozen request is one of %v", states), func() bool {
			status, err := f.payments.Lookup(f.t.Context(), id)
			return err == nil && slices.Contains(states, status.State)
		})
	}
	p.signal(syscall.SIGSTOP)
	await(messages.StateHalted, messages.StateCompleted) // On a slow machine the signal may come too late.
	p.signal(syscall.SIGCONT)
	await(messages.StateCompleted)
}

func (f *fleet) audit(killed []string) {
	t := f.t
	eventually(t, "no request is left processing", func() bool {
		summary, err := store.Summarize(t.Context(), f.observer.store, store.Query{})
		return err == nil && summary.Total.Processing == 0
	})
	ran, halted := receipts(t, f.effects), 0
	for id, effects := range ran {
		status, err := f.payments.Lookup(t.Context(), id)
		must(t, err)
		saved := slices.ContainsFunc(f.answers[id], func(o api.Outcome[string]) bool { return !o.Unsaved })
		switch {
		case len(effects) > 1:
			t.Errorf("%s ran %d times", id, len(effects))
		case status.State == messages.StateHalted && !saved:
			halted++
		case status.State != messages.StateCompleted || status.Value != effects[0] || slices.Contains(killed, id):
			t.Errorf("%s had the effect %s and the answers %+v, and is now %+v", id, effects[0], f.answers[id], status)
		}
	}
	for id, answers := range f.answers {
		for _, answer := range answers {
			if !slices.Contains(ran[id], answer.Value) {
				t.Errorf("%s was answered with %q, which is not its effect", id, answer.Value)
			}
		}
	}
	t.Logf("%d requests ran, and %d of them halted", len(ran), halted)
}
