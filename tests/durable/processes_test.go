package durable

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const sharedKeys = 60

func init() {
	roles["sharer"] = shareKeys
	roles["computer"] = func(ctx context.Context, c *child) {
		cache := must(api.NewCache(c.Runtime, "upper", nil, wordOptions{Store: c.store, Lease: childLease}))
		must(cache.GetOrCompute(ctx, "done", returning("DONE")))
		must(cache.GetOrCompute(ctx, "begun", func(context.Context) (string, error) {
			children.Await("computing")
			return "", nil
		}))
	}
}

func shareKeys(ctx context.Context, c *child) {
	computed := c.log("computed")
	cache := must(api.NewCache(c.Runtime, "upper", func(_ context.Context, key string) (string, error) {
		computed(key, c.node)
		time.Sleep(time.Millisecond)
		return strings.ToUpper(key), nil
	}, wordOptions{Store: c.store, Lease: time.Minute}))
	children.Await("ready")
	var callers sync.WaitGroup
	for caller := range 4 {
		callers.Go(func() {
			for n := caller; n < sharedKeys; n += 4 {
				if value := must(cache.Get(ctx, "k"+strconv.Itoa(n))); value != "K"+strconv.Itoa(n) {
					panic("a wrong value: " + value)
				}
			}
		})
	}
	callers.Wait()
	children.Await(fmt.Sprint("store errors: ", cache.Stats().StoreErrors))
	for must(cache.Get(ctx, "k0")) != "changed" {
		time.Sleep(time.Millisecond)
	}
	children.Await("seen")
}

func TestProcessesComputeEachKeyOnceAndSeeEachOthersChanges(t *testing.T) {
	path := newPath(t)
	var sharers []*children.Process
	for n := range 3 {
		sharers = append(sharers, spawn(t, "sharer", path, strconv.Itoa(n)))
	}
	for _, child := range sharers {
		child.Expect("ready")
	}
	for _, child := range sharers {
		child.Proceed()
	}
	for _, child := range sharers {
		child.Expect("store errors: 0")
	}
	computed := logged(path, "computed")
	equal(t, "keys", len(computed), sharedKeys)
	for key, nodes := range computed {
		equal(t, "computations of "+key, len(nodes), 1)
	}
	ok(t, start(t, path).upper(wordOptions{}).Set(t.Context(), "k0", "changed"))
	for _, child := range sharers {
		child.Proceed()
		child.Expect("seen")
	}
}

func TestAKilledProcessLeavesItsValuesAndAWaiterTakesOverItsWork(t *testing.T) {
	path := newPath(t)
	computer := spawn(t, "computer", path, "a")
	computer.Expect("computing")
	computer.Kill()
	cache := start(t, path).upper(wordOptions{})
	equal(t, "loads of the value that Get had returned", get(t, cache, "done"), 0)
	equal(t, "loads of the one that was begun", get(t, cache, "begun"), 1)
}
