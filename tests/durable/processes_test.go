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
)

const sharedKeys = 60

func init() {
	roles["sharer"] = shareKeys
	roles["computer"] = func(ctx context.Context, c *child) {
		cache := must(api.NewCache(c.Runtime, "upper", nil, wordOptions{Store: c.store, Lease: childLease}))
		must(cache.GetOrCompute(ctx, "done", returning("DONE")))
		must(cache.GetOrCompute(ctx, "begun", func(context.Context) (string, error) {
			c.await("computing")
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
	c.await("ready")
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
	c.await(fmt.Sprint("store errors: ", cache.Stats().StoreErrors))
	for must(cache.Get(ctx, "k0")) != "changed" {
		time.Sleep(time.Millisecond)
	}
	c.await("seen")
}

func TestProcessesComputeEachKeyOnceAndSeeEachOthersChanges(t *testing.T) {
	path := newPath(t)
	var children []*process
	for n := range 3 {
		children = append(children, spawn(t, "sharer", path, strconv.Itoa(n)))
	}
	for _, child := range children {
		child.expect("ready")
	}
	for _, child := range children {
		child.proceed()
	}
	for _, child := range children {
		child.expect("store errors: 0")
	}
	computed := logged(path, "computed")
	equal(t, "keys", len(computed), sharedKeys)
	for key, nodes := range computed {
		equal(t, "computations of "+key, len(nodes), 1)
	}
	ok(t, start(t, path).upper(wordOptions{}).Set(t.Context(), "k0", "changed"))
	for _, child := range children {
		child.proceed()
		child.expect("seen")
	}
}

func TestAKilledProcessLeavesItsValuesAndAWaiterTakesOverItsWork(t *testing.T) {
	path := newPath(t)
	computer := spawn(t, "computer", path, "a")
	computer.expect("computing")
	computer.kill()
	cache := start(t, path).upper(wordOptions{})
	equal(t, "loads of the value that Get had returned", get(t, cache, "done"), 0)
	equal(t, "loads of the one that was begun", get(t, cache, "begun"), 1)
}
