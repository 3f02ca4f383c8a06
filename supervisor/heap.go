package supervisor

// heapArity is four, so that a node's children share a cache line. That, and
// not boxing each item, is why this is not container/heap.
const heapArity = 4

// keptHeapCapacity is the capacity below which the heap does not shrink.
const keptHeapCapacity = 1024

type scheduled[K comparable] struct {
	at       int64
	deadline *Deadline[K]
}

// deadlineHeap has the earliest deadline first. Its owner synchronises it.
type deadlineHeap[K comparable] []scheduled[K]

func (h *deadlineHeap[K]) push(deadline *Deadline[K], at int64) {
	item := scheduled[K]{at, deadline}
	*h = append(*h, item)
	h.settle(len(*h)-1, item)
}

// remove does nothing to a deadline that is not in the heap.
func (h *deadlineHeap[K]) remove(deadline *Deadline[K]) {
	if deadline.position == 0 {
		return
	}
	gap, last := int(deadline.position-1), len(*h)-1
	deadline.position = 0
	moved := (*h)[last]
	(*h)[last] = scheduled[K]{}
	*h = (*h)[:last]
	if gap < last {
		h.settle(gap, moved)
	}
	if cap(*h) > keptHeapCapacity && last < cap(*h)/4 {
		*h = append(make(deadlineHeap[K], 0, 2*last), *h...)
	}
}

// settle moves the gap up or down until the item belongs there.
func (h deadlineHeap[K]) settle(gap int, item scheduled[K]) {
	for gap > 0 && h[(gap-1)/heapArity].at > item.at {
		parent := (gap - 1) / heapArity
		h.place(gap, h[parent])
		gap = parent
	}
	for first := gap*heapArity + 1; first < len(h); first = gap*heapArity + 1 {
		earliest := first
		for child := first + 1; child < min(first+heapArity, len(h)); child++ {
			if h[child].at < h[earliest].at {
				earliest = child
			}
		}
		if h[earliest].at >= item.at {
			break
		}
		h.place(gap, h[earliest])
		gap = earliest
	}
	h.place(gap, item)
}

func (h deadlineHeap[K]) place(index int, item scheduled[K]) {
	h[index] = item
	item.deadline.position = int32(index + 1)
}
