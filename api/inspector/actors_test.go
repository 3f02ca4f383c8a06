package inspector

import (
	"context"
	"net/http"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

// newRooms has actors whose turns wait until their message is closed, and panic without one.
func newRooms(rt *api.Runtime, db store.Store) *api.Actors[string, chan int, int] {
	return must(api.NewActors(rt, "rooms", func(_ context.Context, _ *api.Turn[string, int], gate chan int) (int, error) {
		if gate == nil {
			panic("no gate")
		}
		return <-gate, nil
	}, api.ActorOptions[string, int]{Store: db}))
}

func watchActors(browser context.Context, t *testing.T) {
	rt, open, shut := start(t), make(chan int), make(chan int)
	close(open)
	defer close(shut)
	rooms := newRooms(rt, nil)
	for range 4 {
		must(rooms.AskOnce(t.Context(), "lobby", "id", open))
	}
	_, _ = rooms.Ask(t.Context(), "lobby", nil)
	for range 5 {
		must(0, rooms.Tell(t.Context(), "<b>attic</b>", shut))
	}
	b := visit(browser, t, must(New(rt, Options{ShowKeys: true})), "/")
	b.awaitText("actors", "rooms\t2\t3\t1 (1 crashed)\t0\t2\t")
	b.awaitText("actors", "\t5\t1")
	b.awaitText("flights", "<b>attic</b>")
	b.awaitText("caches", "None.")
}

func TestStoredStatesAreNoCachesEntries(t *testing.T) {
	eachSource(t, func(t *testing.T, rt *api.Runtime, db store.Store, page func(Options) http.Handler) {
		open := make(chan int)
		close(open)
		must(newRooms(rt, db).Ask(t.Context(), "lobby", open))
		rooms := contentsOf(page(Options{})).Names[0]
		equal(t, "the kind", rooms.Kind, "actors")
		equal(t, "records", rooms.Records, 1)
		equal(t, "bands of hits", len(rooms.HitSpread), 0)
	})
}
