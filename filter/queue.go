package filter

// entryQueue is a list linked through its entries, oldest first. An entry is in
// one queue at most.
type entryQueue struct {
	oldest, newest *Entry
	length         int
	bytes          int64
}

func (q *entryQueue) push(e *Entry) {
	e.prev, e.next = q.newest, nil
	if q.newest == nil {
		q.oldest = e
	} else {
		q.newest.next = e
	}
	q.newest = e
	q.length++
	q.bytes += e.Size()
}

func (q *entryQueue) remove(e *Entry) {
	if e.prev == nil {
		q.oldest = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		q.newest = e.prev
	} else {
		e.next.prev = e.prev
	}
	e.prev, e.next = nil, nil
	q.length--
	q.bytes -= e.Size()
}

// renew makes e the newest entry.
func (q *entryQueue) renew(e *Entry) {
	q.remove(e)
	q.push(e)
}
