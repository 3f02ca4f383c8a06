package remote

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
	"github.com/keyactor/keyactor/messages"
)

const keyCount = 30

// group is three members with a cache each, over one source whose values change with its version.
type group struct {
	t              *testing.T
	nodes          []*node
	addresses      []string
	fleets         []*remote.Fleet
	caches         []*cache
	loads, version atomic.Int64
}

func newGroup(t *testing.T, options cacheOptions) *group {
	g := &group{t: t}
	for range 3 {
		n := newNode(t)
		g.nodes, g.addresses = append(g.nodes, n), append(g.addresses, n.address)
		g.fleets = append(g.fleets, must(remote.NewFleet(n.rt, remote.FleetOptions{})))
	}
	for i, n := range g.nodes {
		options.Peers = g.fleets[i]
		g.caches = append(g.caches, must(api.NewCache(n.rt, "cache", g.load, options)))
		g.fleets[i].SetMembers(g.addresses...)
	}
	return g
}

func (g *group) load(_ context.Context, key string) (string, error) {
	g.loads.Add(1)
	return g.current(key), nil
}

func (g *group) current(key string) string { return fmt.Sprint(key, " v", g.version.Load()) }

func allKeys() (keys []string) {
	for i := range keyCount {
		keys = append(keys, strconv.Itoa(i))
	}
	return keys
}

// readAll expects the current values from the members, and returns how many loads that took.
func (g *group) readAll(members ...int) int64 {
	g.t.Helper()
	before := g.loads.Load()
	for _, i := range members {
		for _, key := range allKeys() {
			equal(g.t, fmt.Sprint("the value at member ", i), must(g.caches[i].Get(g.t.Context(), key)), g.current(key))
		}
	}
	return g.loads.Load() - before
}

func (g *group) invalidateAll(member int) (count int) {
	g.version.Add(1)
	for _, key := range allKeys() {
		count += must(g.caches[member].Invalidate(g.t.Context(), key))
	}
	return count
}

func TestAHerdOverThreeMembersLoadsEachKeyOnce(t *testing.T) {
	g := newGroup(t, cacheOptions{MaxLoads: 1})
	var herd sync.WaitGroup
	for i := range 2700 {
		herd.Go(func() {
			key := strconv.Itoa(i / 3 % keyCount)
			if value, err := g.caches[i%3].Get(t.Context(), key); value != g.current(key) {
				t.Errorf("%s = %q, %v", key, value, err)
			}
		})
	}
	herd.Wait()
	equal(t, "loads", g.loads.Load(), keyCount)
	equal(t, "entries", g.caches[0].Stats().Entries+g.caches[1].Stats().Entries+g.caches[2].Stats().Entries, keyCount)
}

func TestEveryRemovalReachesEveryMember(t *testing.T) {
	g := newGroup(t, cacheOptions{PerEntry: func(string, string) api.EntryOptions { return api.EntryOptions{Tags: []string{"all"}} }})
	ctx := t.Context()
	g.readAll(0)
	for name, remove := range map[string]func() int{
		"Invalidate":    func() int { return g.invalidateAll(1) },
		"InvalidateTag": func() int { return must(g.caches[1].InvalidateTag(ctx, "all")) },
		"Clear":         func() int { return must(g.caches[1].Clear(ctx)) },
		"the runtime's": func() int { return must(g.nodes[1].rt.Clear(ctx, "")) },
		"a message":     func() int { return ask[messages.Invalidated](g.nodes[1], g.caches[1].PID(), &messages.Clear{}).Count },
		"InvalidateFunc": func() int {
			others := keyCount - int(g.caches[1].Stats().Entries)
			return others + must(g.caches[1].InvalidateFunc(ctx, func(api.Entry[string, string]) bool { return true }))
		},
	} {
		g.version.Add(1)
		equal(t, name+" removed", remove(), keyCount)
		equal(t, "loads after "+name, g.readAll(2, 0, 1), keyCount)
	}
	isErr(t, errOf(g.caches[0].InvalidateTag(ctx, "")), api.ErrInvalid)
	isErr(t, ask[messages.Value](g.nodes[0], g.caches[0].PID(), &messages.Put{Key: "1", Value: 7}).Err, api.ErrInvalid)
	equal(t, "loads after bad writes", g.readAll(0), 0)
}

func TestEveryCallGoesToTheOwner(t *testing.T) {
	g := newGroup(t, cacheOptions{})
	ctx := t.Context()
	var computed atomic.Int64
	for _, key := range allKeys() {
		isErr(t, g.caches[0].WithMaxAge(time.Hour).Set(ctx, "set "+key, key), nil)
		entry := must(g.caches[1].GetEntry(ctx, "set "+key))
		equal(t, "entry", fmt.Sprintln(entry.Key, entry.Value, entry.MaxAge, entry.CreatedAt.IsZero()), fmt.Sprintln("set "+key, key, time.Hour, false))

		g.nodes[2].system.Root.Send(g.caches[2].PID(), &messages.Put{Key: "sent " + key, Value: key})
		equal(t, "a Get behind a Put", ask[messages.Value](g.nodes[2], g.caches[2].PID(), &messages.Get{Key: "sent " + key}).Value, any(key))

		for _, c := range g.caches {
			equal(t, "computed", must(c.GetOrCompute(ctx, "own "+key, func(context.Context) (string, error) { computed.Add(1); return key, nil })), key)
		}
	}
	equal(t, "computations", computed.Load(), keyCount)

	var calls, asked atomic.Int64
	loadMany := func(_ context.Context, keys []string) (map[string]string, error) {
		calls.Add(1)
		values := map[string]string{}
		for _, key := range slices.DeleteFunc(keys, func(key string) bool { return key == "absent" }) {
			asked.Add(1)
			values[key] = g.current(key)
		}
		return values, nil
	}
	values := must(g.caches[0].GetMany(ctx, append(allKeys(), "absent"), loadMany))
	equal(t, "values", len(values), keyCount)
	equal(t, "at most a call for each member", calls.Load() <= 3, true)
	equal(t, "from another member", maps.Equal(must(g.caches[1].GetMany(ctx, allKeys(), loadMany)), values), true)
	equal(t, "keys asked for", asked.Load(), keyCount)
	equal(t, "loads", g.readAll(2), 0)
}

func TestAnOldValueNeverComesBack(t *testing.T) {
	for name, told := range map[string]int{"all are told": 3, "the ejected one is not told": 2} {
		t.Run(name, func(t *testing.T) {
			g := newGroup(t, cacheOptions{})
			g.readAll(0, 1, 2)
			for _, fleet := range g.fleets[:told] {
				fleet.SetMembers(g.addresses[:2]...)
			}
			g.readAll(0, 1, 2)
			g.invalidateAll(0)
			g.readAll(2, 1)
			g.invalidateAll(1)
			for _, fleet := range g.fleets {
				fleet.SetMembers(g.addresses...)
			}
			equal(t, "loads", g.readAll(2, 0, 1), keyCount)
		})
	}
}

func TestAMemberThatWasNeverToldIsEmptied(t *testing.T) {
	g := newGroup(t, cacheOptions{})
	g.readAll(0, 1, 2)
	late := newNode(t)
	fleet := must(remote.NewFleet(late.rt, remote.FleetOptions{}))
	g.caches = append(g.caches, must(api.NewCache(late.rt, "cache", g.load, cacheOptions{Peers: fleet})))
	g.invalidateAll(3)
	fleet.SetMembers(g.addresses...)
	g.readAll(3, 0, 1, 2)
}

func TestALostOwnerCostsALocalLoad(t *testing.T) {
	for name, lose := range map[string]func(*node){"unplugged": func(n *node) { n.unplug() }, "closed": (*node).abort} {
		t.Run(name, func(t *testing.T) {
			g := newGroup(t, cacheOptions{})
			g.readAll(0)
			lost := g.caches[2].Stats().Entries
			lose(g.nodes[2])
			equal(t, "loads", g.readAll(0, 0), lost)
			g.invalidateAll(1)
			g.readAll(0, 1)
			for _, key := range allKeys() {
				isErr(t, g.caches[0].Set(t.Context(), key, "set"), nil)
				equal(t, "value", must(g.caches[0].Get(t.Context(), key)), "set")
			}
			eventually(t, "the loss was logged", func() bool { return g.nodes[0].logs.FilterMessage("fleet member lost").Len() > 0 })
		})
	}
}

func TestAMemoAndAPaginatorShareOutTheirKeys(t *testing.T) {
	g := newGroup(t, cacheOptions{})
	ctx := t.Context()
	var memos []*api.Memo[[]string, string]
	var paginators []*api.Paginator[string, string]
	for i, n := range g.nodes {
		memos = append(memos, must(api.Memoize(n.rt, "memo", func(ctx context.Context, words []string) (string, error) {
			return g.load(ctx, strings.Join(words, "+"))
		}, api.CacheOptions[[]string, string]{Peers: g.fleets[i]})))
		paginators = append(paginators, must(api.NewPaginator(n.rt, "pages", func(ctx context.Context, key string) ([]string, error) {
			return strings.Fields(must(g.load(ctx, key))), nil
		}, func(word string) api.SortKey { return api.SortBy(word) },
			api.PaginatorOptions{Peers: g.fleets[i], MaxAge: time.Hour, StandaloneCursors: true, Secret: []byte("sixteen bytes or more")})))
	}
	for _, key := range allKeys() {
		argument := []string{key, "x"}
		equal(t, "Call", must(memos[0].Call(ctx, argument)), g.current(key+"+x"))
		equal(t, "GetEntry", must(memos[1].GetEntry(ctx, argument)).Value, g.current(key+"+x"))
		equal(t, "Invalidate", must(memos[2].Invalidate(ctx, argument)), 1)

		first := must(paginators[0].Page(ctx, key, api.PageRequest{Limit: 1}))
		next := must(paginators[1].PageByCursor(ctx, api.PageRequest{After: first.EndCursor}))
		equal(t, "pages", fmt.Sprint(first.Items, next.Items, next.Total), fmt.Sprintf("[%s] [v0] 2", key))
		equal(t, "FilterOf", must(paginators[2].FilterOf(next.StartCursor)), key)
		isErr(t, paginators[2].Set(ctx, key, []string{"b", "a"}), nil)
		equal(t, "after Set", fmt.Sprint(must(paginators[0].Page(ctx, key, api.PageRequest{})).Items), "[a b]")
		equal(t, "Invalidate", must(paginators[1].Invalidate(ctx, key)), 1)
	}
	equal(t, "loads", g.loads.Load(), 2*keyCount)
	isErr(t, ask[messages.Rejected](g.nodes[0], memos[0].PID(), &messages.Lookup{}).Err, api.ErrInvalid)
	isErr(t, errOf(api.NewCache(g.nodes[0].rt, "pointers", nil, api.CacheOptions[*actor.PID, string]{Peers: g.fleets[0]})), api.ErrInvalid)
}

// Whatever the members' lists say, a read that begins after an invalidation has returned sees its version.
func TestNoStaleReadWhileMembersComeAndGo(t *testing.T) {
	g := newGroup(t, cacheOptions{})
	g.readAll(0, 1, 2)
	var floor atomic.Int64
	var readers sync.WaitGroup
	reading, stop := context.WithCancel(t.Context())
	for i := range 3 {
		readers.Go(func() {
			for n := 0; reading.Err() == nil && n < 100_000; n++ {
				least := floor.Load()
				value := must(g.caches[i%3].Get(t.Context(), strconv.Itoa(n%keyCount)))
				if _, version, _ := strings.Cut(value, " v"); must(strconv.ParseInt(version, 10, 64)) < least {
					t.Errorf("read %q after version %d", value, least)
				}
			}
		})
	}
	for round := range 12 {
		g.fleets[round%3].SetMembers(g.addresses[round%2 : 2+round/2%2]...)
		g.invalidateAll(round % 3)
		floor.Store(g.version.Load())
	}
	stop()
	readers.Wait()
}
