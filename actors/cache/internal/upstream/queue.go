package upstream

// queue is a heap by arrival, since loads that look in a store first join it out of order.
type queue []*Slot

func (q *queue) Len() int           { return len(*q) }
func (q *queue) Less(i, j int) bool { return (*q)[i].arrival < (*q)[j].arrival }

func (q *queue) Swap(i, j int) {
	slots := *q
	slots[i], slots[j] = slots[j], slots[i]
	slots[i].index, slots[j].index = slots[j].index, slots[i].index
}

func (q *queue) Push(slot any) {
	s := slot.(*Slot)
	s.index = int32(len(*q))
	*q = append(*q, s)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	s := (*q)[last]
	(*q)[last] = nil
	if *q = (*q)[:last]; last == 0 {
		*q = nil
	}
	return s
}
