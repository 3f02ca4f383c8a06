//go:build unix

package soak

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/tests/internal/children"
)

var (
	faults = flag.Int("faults", 6, "how many kills, freezes and database restarts")
	seed   = flag.Uint64("seed", 1, "the seed of their order")
)

const (
	clients = 8
	// patience is above Reconcile's longest pause.
	patience = 6 * time.Minute
)

// bank takes a repeated key like any other. It refuses only a charge that has expired, as
// from a process that was frozen inside its step: nothing on the caller's side can stop that one.
type bank struct {
	mu sync.Mutex
	// receipts are by order, and byKey by step key. mails has each order's step keys.
	receipts, mails map[string][]string
	byKey           map[string]string
}

func (b *bank) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// The answer takes a while, so that faults fall between an effect and its record.
	defer time.Sleep(mathrand.N(20 * time.Millisecond))
	b.mu.Lock()
	defer b.mu.Unlock()
	id, key := r.FormValue("id"), r.FormValue("key")
	switch expires, _ := time.Parse(time.RFC3339Nano, r.FormValue("expires")); {
	case r.URL.Path == "/mail" && !slices.Contains(b.mails[id], key):
		b.mails[id] = append(b.mails[id], key)
	case r.URL.Path == "/charge" && time.Now().After(expires):
		w.WriteHeader(http.StatusGone)
	case r.URL.Path == "/charge":
		b.byKey[key] = rand.Text()
		b.receipts[id] = append(b.receipts[id], b.byKey[key])
	}
	_, _ = io.WriteString(w, b.byKey[key])
}

type soak struct {
	t        *testing.T
	database *pgtest.Server
	bank     *bank
	bankURL  string

	replicas  [3]*children.Process
	addresses [3]atomic.Pointer[string]
	// A replica has one fault at a time.
	busy [3]sync.Mutex

	orders, served atomic.Int64
	mu             sync.Mutex
	answers        map[string][]string
}

func TestNoEffectTwiceNoResultLostNothingStuck(t *testing.T) {
	s := &soak{t: t, database: pgtest.Private(t), answers: map[string][]string{}}
	s.bank = &bank{receipts: map[string][]string{}, mails: map[string][]string{}, byKey: map[string]string{}}
	provider := httptest.NewServer(s.bank)
	t.Cleanup(provider.Close)
	s.bankURL = provider.URL
	must(pgtest.Connect(t, s.database.URL()).Exec(t.Context(), "CREATE TABLE reservations (id text)"))
	for i := range s.replicas {
		s.start(i)
	}

	load, endLoad := context.WithCancel(t.Context())
	var ordering sync.WaitGroup
	defer ordering.Wait()
	defer endLoad()
	for range clients {
		ordering.Go(func() { s.order(load) })
	}
	counts := s.makeFaults()
	endLoad()
	ordering.Wait()
	t.Logf("%d faults: %v", *faults, counts)
	s.audit()
}

func (s *soak) start(i int) {
	s.replicas[i] = children.Spawn(s.t, replicaVariable+"="+s.database.URL()+" "+s.bankURL)
	s.addresses[i].Store(new(s.replicas[i].Line()))
}

// order sends new orders, each to two replicas at once, and repeats recent ones. Many are never sent again.
func (s *soak) order(ctx context.Context) {
	for ctx.Err() == nil {
		n := s.orders.Add(1)
		var both sync.WaitGroup
		both.Go(func() { s.send(ctx, n) })
		both.Go(func() { s.send(ctx, max(1, n-mathrand.Int64N(2)*mathrand.Int64N(100))) })
		both.Wait()
		time.Sleep(20 * time.Millisecond)
	}
}

func (s *soak) send(ctx context.Context, order int64) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	id := fmt.Sprint(order)
	if receipt, err := post(ctx, *s.addresses[mathrand.N(len(s.addresses))].Load(), url.Values{"id": {id}}); err == nil {
		s.served.Add(1)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.answers[id] = append(s.answers[id], receipt)
	}
}

// makeFaults lets a freeze overlap the faults that follow it.
func (s *soak) makeFaults() map[string]int {
	random, counts := mathrand.New(mathrand.NewPCG(*seed, 0)), map[string]int{}
	var frozen sync.WaitGroup
	defer frozen.Wait()
	for fault := range *faults {
		before := s.served.Load()
		s.eventually("orders are served", func() bool { return s.served.Load() > before+2 })
		time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
		switch i := random.IntN(len(s.replicas)); {
		case fault%25 == 3:
			counts["database restarts"]++
			must(0, s.database.Restart())
		case random.IntN(2) == 0:
			counts["kills"]++
			s.busy[i].Lock()
			s.replicas[i].Kill()
			s.start(i)
			s.busy[i].Unlock()
		default:
			counts["freezes"]++
			s.busy[i].Lock()
			length := time.Duration(random.Int64N(int64(checkAfter + lease)))
			s.replicas[i].Signal(syscall.SIGSTOP)
			frozen.Go(func() {
				defer s.busy[i].Unlock()
				time.Sleep(length)
				s.replicas[i].Signal(syscall.SIGCONT)
			})
		}
	}
	return counts
}

func (s *soak) eventually(what string, holds func() bool) {
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("it never came true that %s", what)
		}
	}
}

// audit retries no order: the replicas must finish them by themselves.
func (s *soak) audit() {
	t, ctx := s.t, s.t.Context()
	records, rt, orders := openOrders(s.database.URL())
	defer records.Close()
	defer rt.Close(ctx)
	// The replicas may still be reading requests that their clients have given up, so it must hold twice.
	var last store.Summary
	s.eventually("nothing is processing or halted", func() bool {
		time.Sleep(lease)
		before := last.Total
		last = must(store.Summarize(ctx, records, store.Query{}))
		return last.Total.Processing+last.Total.Halted == 0 && before.Completed == last.Total.Completed
	})
	reserved := map[string]int{}
	rows := must(pgtest.Connect(t, s.database.URL()).Query(ctx, "SELECT id FROM reservations"))
	for _, id := range must(pgx.CollectRows(rows, pgx.RowTo[string])) {
		reserved[id]++
	}
	s.bank.mu.Lock()
	defer s.bank.mu.Unlock()
	completed, unanswered := 0, 0
	for n := range s.orders.Load() {
		id := fmt.Sprint(n + 1)
		status, receipts, answers := must(orders.Lookup(ctx, id)), s.bank.receipts[id], s.answers[id]
		effects := [3]int{reserved[id], len(receipts), len(s.bank.mails[id])}
		switch {
		case status.State == messages.StateUnknown && effects == [3]int{} && len(answers) == 0:
			// It never reached a replica that could claim it.
		case status.State != messages.StateCompleted || effects != [3]int{1, 1, 1} || status.Value != receipts[0]:
			t.Errorf("order %s is %v with %q; it has the receipts %q, and %v reservations, charges and mails", id, status.State, status.Value, receipts, effects)
		case slices.ContainsFunc(answers, func(answer string) bool { return answer != status.Value }):
			t.Errorf("order %s has the receipt %q, and was answered with %q", id, status.Value, answers)
		case len(answers) == 0:
			unanswered++
			fallthrough
		default:
			completed++
		}
	}
	t.Logf("%d orders completed, %d of them after their clients had given up", completed, unanswered)
}
