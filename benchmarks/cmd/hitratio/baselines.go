package main

import (
	"container/heap"
	"container/list"
)

func replayLRU(r *replay) error {
	order, cached := list.New(), map[string]*list.Element{}
	for _, key := range r.keys {
		if element, found := cached[key]; found {
			order.MoveToBack(element)
			continue
		}
		r.miss(key)
		cached[key] = order.PushBack(key)
		if order.Len() > r.capacity {
			delete(cached, order.Remove(order.Front()).(string))
		}
	}
	return nil
}

// replayOptimal follows Belady's rule: drop the key whose next use is furthest
// away. That may be the new key, so it also bounds caches that refuse keys.
// It has the most hits, which is not the least cost.
func replayOptimal(r *replay) error {
	// A cached key is known by the position of its next use. Positions that have
	// passed stay in the heap, below all that matter.
	awaited, size := make([]bool, len(r.keys)), 0
	var uses latestFirst
	for now, next := range nextUses(r.keys) {
		if awaited[now] {
			size--
		} else {
			r.miss(r.keys[now])
		}
		if next == 0 {
			continue
		}
		awaited[next] = true
		heap.Push(&uses, next)
		if size++; size > r.capacity {
			awaited[heap.Pop(&uses).(int)] = false
			size--
		}
	}
	return nil
}

// nextUses returns for each position where its key comes next, or 0 for never.
func nextUses(keys []string) []int {
	next, upcoming := make([]int, len(keys)), map[string]int{}
	for i := len(keys) - 1; i >= 0; i-- {
		next[i], upcoming[keys[i]] = upcoming[keys[i]], i
	}
	return next
}

// latestFirst is a heap of positions in a trace.
type latestFirst []int

func (h latestFirst) Len() int           { return len(h) }
func (h latestFirst) Less(i, j int) bool { return h[i] > h[j] }
func (h latestFirst) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *latestFirst) Push(position any) { *h = append(*h, position.(int)) }

func (h *latestFirst) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
