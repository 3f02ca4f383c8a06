package memsize_test

import (
	"bytes"
	"container/list"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/keyactor/keyactor/internal/memsize"
)

type user struct {
	id      int
	name    string
	tags    []string
	created time.Time
	extra   any
}

func newUser(i int) user {
	return user{id: i, name: text(20), tags: []string{text(5), text(40)}, created: time.Now(), extra: errors.New(text(30))}
}

func text(length int) string { return strings.Repeat("x", length) }

func sliceOf[T any](length int, element func(int) T) []T {
	elements := make([]T, length)
	for i := range elements {
		elements[i] = element(i)
	}
	return elements
}

func mapOf[K comparable, V any](length int, entry func(int) (K, V)) map[K]V {
	entries := map[K]V{}
	for i := range length {
		key, value := entry(i)
		entries[key] = value
	}
	return entries
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// compareWithHeap builds enough values to drown the heap's noise.
func compareWithHeap[T any](t *testing.T, name string, build func() T) {
	t.Run(name, func(t *testing.T) {
		estimate := float64(memsize.Of(build()))
		count := min(1+int(1<<20/estimate), 20_000)
		before := liveHeap()
		values := sliceOf(count, func(int) T { return build() })
		measured := (liveHeap() - before) / float64(count)
		runtime.KeepAlive(values)
		t.Logf("estimate/heap = %.2f", estimate/measured)
		if estimate < measured/2 || estimate > measured*2 {
			t.Errorf("estimated %.0f bytes, the heap grew by %.0f", estimate, measured)
		}
	})
}

func TestEstimateIsWithinTwiceTheHeap(t *testing.T) {
	compareWithHeap(t, "string", func() string { return text(100) })
	compareWithHeap(t, "spare capacity", func() []int { return make([]int, 1, 500) })
	compareWithHeap(t, "struct", func() user { return newUser(1) })
	compareWithHeap(t, "array", func() [3]string { return [3]string{text(99), text(99), text(99)} })
	compareWithHeap(t, "times", func() []time.Time { return sliceOf(2, func(int) time.Time { return time.Now() }) })
	compareWithHeap(t, "pointers", func() []*user { return sliceOf(50, func(i int) *user { return new(newUser(i)) }) })
	compareWithHeap(t, "boxed", func() []any { return sliceOf(50, func(i int) any { return newUser(i) }) })
	compareWithHeap(t, "big number", func() *big.Int { return new(big.Int).Lsh(big.NewInt(1), 9999) })
	compareWithHeap(t, "buffer", func() *bytes.Buffer { return bytes.NewBufferString(text(999)) })
	compareWithHeap(t, "channel", func() chan int { return make(chan int, 100) })
	compareWithHeap(t, "one string many times", func() []string {
		shared := text(1000)
		return sliceOf(20, func(i int) string { return shared[i:] })
	})
	compareWithHeap(t, "pointers into a slice", func() any {
		rows := make([][64]int, 20)
		return []any{rows, rows[1:], sliceOf(20, func(i int) *[64]int { return &rows[i] })}
	})
	compareWithHeap(t, "ring", func() *list.List {
		ring := list.New()
		for i := range 100 {
			ring.PushBack(text(i))
		}
		return ring
	})
	compareWithHeap(t, "JSON", func() (document any) {
		row := `{"id":12.5,"name":"a name","tags":["red","green"],"owner":{"ok":true,"none":null}}`
		if err := json.Unmarshal([]byte("["+strings.Repeat(row+",", 9)+row+"]"), &document); err != nil {
			t.Error(err)
		}
		return document
	})
	for _, n := range []int{0, 1, 8, 9, 15, 100, 897, 5000} {
		compareWithHeap(t, fmt.Sprint("set of ", n), func() map[int32]struct{} {
			return mapOf(n, func(i int) (int32, struct{}) { return int32(i), struct{}{} })
		})
		compareWithHeap(t, fmt.Sprint("map of ", n), func() map[string]string {
			return mapOf(n, func(i int) (string, string) { return strconv.Itoa(i), text(30) })
		})
		compareWithHeap(t, fmt.Sprint("wide map of ", n), func() map[int][40]int {
			return mapOf(n, func(i int) (int, [40]int) { return i, [40]int{} })
		})
	}
}

func TestCyclesAndSharingEnd(t *testing.T) {
	loopedMap := map[string]any{}
	loopedMap["self"] = loopedMap
	loopedSlice := make([]any, 1)
	loopedSlice[0] = loopedSlice
	var loopedPointer any
	loopedPointer = &loopedPointer
	var doubling any
	for range 64 {
		doubling = [2]any{doubling, doubling}
	}
	for i, value := range []any{loopedMap, loopedSlice, loopedPointer, doubling, nil, (*user)(nil), reflect.TypeOf(0), t.Name} {
		if size := memsize.Of(value); size < int64(unsafe.Sizeof(value)) || size > 4096 {
			t.Errorf("value %d: %d bytes", i, size)
		}
	}
}

func TestLongListNeedsNoStack(t *testing.T) {
	defer debug.SetMaxStack(debug.SetMaxStack(1 << 20))
	type node struct{ next *node }
	const nodes = 1_000_000
	var head *node
	for range nodes {
		head = &node{head}
	}
	if got, want := memsize.Of(head), (nodes+1)*int64(unsafe.Sizeof(head)); got != want {
		t.Errorf("got %d bytes, want %d", got, want)
	}
}

func TestTimeZoneIsNotCharged(t *testing.T) {
	zoned := time.Now().In(time.FixedZone("somewhere", 90))
	if got, want := memsize.Of(zoned), int64(unsafe.Sizeof(zoned)); got != want {
		t.Errorf("got %d bytes, want %d", got, want)
	}
}

func TestFlatValuesAllocateNothing(t *testing.T) {
	numbers, name := make([]int, 1<<20), text(99)
	if allocs := testing.AllocsPerRun(10, func() { memsize.Of(numbers); memsize.Of(name); memsize.Of(1.5) }); allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}

type guarded struct {
	mu   sync.RWMutex
	rows map[int]string
}

func TestGuardedStructIsReadUnderItsMutex(t *testing.T) {
	live := &guarded{rows: map[int]string{-1: text(5000)}}
	if size := memsize.Of(live); size < 5000 {
		t.Errorf("unlocked: %d bytes", size)
	}
	live.mu.Lock()
	if size := memsize.Of(live); size > 100 {
		t.Errorf("locked: %d bytes", size)
	}
	live.mu.Unlock()

	var stop atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; !stop.Load(); i++ {
			live.mu.Lock()
			live.rows[i%50] = text(i % 9)
			live.mu.Unlock()
		}
	})
	for range 5000 {
		memsize.Of(live)
	}
	stop.Store(true)
	writer.Wait()
}
