package chaos

import (
	"context"
	"flag"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

var soakTime = flag.Duration("soak", 0, "how long the soak runs; without it, the soak is skipped")

const (
	soakRounds    = 6
	soakClients   = 16
	soakRetention = 500 * time.Millisecond
	// patience is how long a call may go unanswered before it counts as lost.
	patience = 30 * time.Second
	// heapSlack covers the tables and pools whose size follows the busiest moment.
	heapSlack = 1 << 20
)

var actorKinds = [...]string{"key", "supervisor", "filter", "pool"}

type soak struct {
	t       *testing.T
	system  *actor.ActorSystem
	cache   *api.Cache[int, int]
	pages   *api.Paginator[int, int]
	tracker *api.Tracker[int]

	calls, requests atomic.Int64
	crashes         [len(actorKinds)]atomic.Int64
	// begun has the latest runs of requests, by their number.
	begun [1 << 12]atomic.Pointer[begunRun]
}

type begunRun struct {
	number int
	at     time.Time
}

func newSoak(t *testing.T) *soak {
	s := &soak{t: t, system: newSystem(t)}
	rt := start(t, api.Config{System: s.system})
	s.cache = must(api.NewCache(rt, "cache", func(_ context.Context, key int) (int, error) { return -key, unreliably() }, api.CacheOptions[int, int]{
		MaxAge: 50 * time.Millisecond, RefreshAfter: 10 * time.Millisecond, MaxEntries: 200,
		PerEntry: func(key, _ int) api.EntryOptions { return api.EntryOptions{Tags: []string{strconv.Itoa(key % 10)}} },
	}))
	s.pages = must(api.NewPaginator(rt, "pages", func(_ context.Context, filter int) ([]int, error) {
		rows := rand.Perm(300)
		for i := range rows {
			rows[i] += filter
		}
		return rows, unreliably()
	}, func(row int) api.SortKey { return api.SortBy(row) }, api.PaginatorOptions{
		MaxAge: 50 * time.Millisecond, SweepInterval: 20 * time.Millisecond, PoolSize: 4, MaxResults: 30, DefaultLimit: 3,
	}))
	s.tracker = must(api.NewTracker(rt, "tracker", api.TrackerOptions[int]{Retention: soakRetention}))
	return s
}

func unreliably() error {
	if rand.IntN(10) == 0 {
		time.Sleep(200 * time.Microsecond)
	}
	return min(fate(rand.IntN(50)), succeeds).meet()
}

// verify accepts the right answer, or an error that a crash explains.
func (s *soak) verify(what string, right bool, err error) {
	s.calls.Add(1)
	if err == nil && !right || err != nil && !isAny(err, errUnlucky, api.ErrCrashed, api.ErrHalted, api.ErrFailed) {
		s.t.Errorf("%s: right: %t, error: %v", what, right, err)
	}
}

// inbox takes a client's replies. Each request has a key that the last did not,
// so a second reply would be taken for a wrong one.
type inbox struct {
	pid     *actor.PID
	replies chan *messages.Value
	sent    int
}

func (s *soak) newInbox() *inbox {
	in := &inbox{replies: make(chan *messages.Value, 1<<10)}
	in.pid = s.system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if reply, ok := ctx.Message().(*messages.Value); ok {
			in.replies <- reply
		}
	}))
	return in
}

func (s *soak) askByMessage(ctx context.Context, in *inbox) {
	in.sent++
	key := in.sent % 400
	s.system.Root.RequestWithCustomSender(s.cache.PID(), &messages.Get{Key: key}, in.pid)
	select {
	case reply := <-in.replies:
		if reply.Key != key {
			s.t.Errorf("key %v was answered again", reply.Key)
		}
		s.verify("message", reply.Value == -key, reply.Err)
	case <-ctx.Done():
		s.t.Error("a message got no reply")
	}
}

func (s *soak) request(ctx context.Context) {
	number := int(s.requests.Add(1) / 3)
	outcome, err := s.tracker.Do(ctx, strconv.Itoa(number), "", func(context.Context) (int, error) {
		last := s.begun[number%len(s.begun)].Swap(&begunRun{number, time.Now()})
		if last != nil && last.number == number && time.Since(last.at) < soakRetention {
			s.t.Errorf("request %d ran twice", number)
		}
		return number, unreliably()
	})
	s.verify("request", outcome.Value == number, err)
}

func (s *soak) call(ctx context.Context, in *inbox) {
	key := rand.IntN(400)
	switch choice := rand.IntN(1000); {
	case choice < 300:
		value, err := s.cache.Get(ctx, key)
		s.verify("get", value == -key, err)
	case choice < 400:
		key = rand.Int()
		value, err := s.cache.Get(ctx, key)
		s.verify("get of a new key", value == -key, err)
	case choice < 600:
		s.askByMessage(ctx, in)
	case choice < 630:
		s.verify("set", true, s.cache.Set(ctx, key, -key))
	case choice < 660:
		count, err := s.cache.Invalidate(ctx, key)
		s.verify("invalidate", count <= 1, err)
	case choice < 662:
		_, err := s.cache.InvalidateTag(ctx, strconv.Itoa(key%10))
		s.verify("invalidate a tag", true, err)
	case choice < 664:
		s.crashActors()
	case choice < 800:
		filter := key % 35
		page, err := s.pages.Page(ctx, filter, api.PageRequest{Number: 90})
		s.verify("page", slices.Equal(page.Items, []int{filter + 267, filter + 268, filter + 269}), err)
	default:
		s.request(ctx)
	}
}

// crashActors now and then crashes one actor often enough for it to be given up.
func (s *soak) crashActors() {
	for _, kind := range actorKinds {
		if pids := actorsOf(s.system, kind); len(pids) > 0 {
			pid, times := pids[rand.IntN(len(pids))], 1
			if rand.IntN(4) == 0 {
				times = 8
			}
			for range times {
				crash(s.system, pid)
			}
		}
	}
}

func (s *soak) countCrashes(event any) {
	if failure, ok := event.(*actor.SupervisorEvent); ok {
		for i, kind := range actorKinds {
			if isKind(failure.Child.Id, kind) {
				s.crashes[i].Add(1)
			}
		}
	}
}

func (s *soak) round(length time.Duration, inboxes []*inbox) {
	ctx, cancel := context.WithTimeout(s.t.Context(), length+patience)
	defer cancel()
	var running sync.WaitGroup
	end := time.Now().Add(length)
	for _, in := range inboxes {
		running.Go(func() {
			for time.Now().Before(end) && !s.t.Failed() {
				s.call(ctx, in)
			}
		})
	}
	running.Wait()
}

// rest settles what has halted, lets everything expire, and measures what is left.
func (s *soak) rest() (heap uint64, goroutines int) {
	ctx := s.t.Context()
	time.Sleep(soakRetention)
	for status, err := range s.tracker.Halted(ctx) {
		must(0, err)
		must(0, s.tracker.Release(ctx, status.ID))
	}
	time.Sleep(2 * soakRetention)
	must(0, s.pages.Maintain(ctx))
	cache, pages, tracker := s.cache.Stats(), s.pages.Stats(), s.tracker.Stats()
	if cache.Entries+cache.AwakeActors+cache.Waiters+pages.Rows+tracker.Records+tracker.Running+tracker.AwakeActors != 0 {
		s.t.Errorf("something is left at rest:\n%+v\n%+v\n%+v", cache, pages, tracker)
	}
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc, runtime.NumGoroutine()
}

// fillRegistry uses each of the 32,768 maps in Proto.Actor's registry. They take
// 9 MB in all as they are first used, which would pass for a slow leak.
func fillRegistry(system *actor.ActorSystem) {
	for range 500_000 {
		pid, _ := system.ProcessRegistry.Add(system.DeadLetter, system.ProcessRegistry.NextId())
		system.ProcessRegistry.Remove(pid)
	}
}

func TestSoak(t *testing.T) {
	if *soakTime == 0 {
		t.Skip("run it with -soak=1m")
	}
	s := newSoak(t)
	fillRegistry(s.system)
	s.system.EventStream.Subscribe(s.countCrashes)
	inboxes := make([]*inbox, soakClients)
	for i := range inboxes {
		inboxes[i] = s.newInbox()
	}
	var firstHeap uint64
	var firstGoroutines int
	for round := range soakRounds {
		s.round(*soakTime/soakRounds, inboxes)
		heap, goroutines := s.rest()
		t.Logf("%d calls answered, heap %d KB, %d goroutines", s.calls.Load(), heap>>10, goroutines)
		if round == 0 {
			firstHeap, firstGoroutines = heap, goroutines
		} else if heap > firstHeap+heapSlack || goroutines > firstGoroutines+soakClients {
			t.Fatal("the heap or the goroutines have grown")
		}
	}
	for _, in := range inboxes {
		if len(in.replies) > 0 {
			t.Error("a message was answered twice")
		}
	}
	for i, kind := range actorKinds {
		crashes := s.crashes[i].Load()
		if t.Logf("%d crashes of %s actors", crashes, kind); crashes == 0 {
			t.Fail()
		}
	}
	t.Logf("%d crashes of cache workers, %d halts", s.cache.Stats().Crashes, s.tracker.Stats().Halts)
}
