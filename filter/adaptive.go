package filter

// adaptive keeps newcomers on probation and moves those read again to the main queue.
type adaptive struct {
	shape   Cuckoo
	queues  [2]entryQueue
	history *cuckooFilter
}

const (
	probation = iota
	protected
)

func newAdaptive(shape Cuckoo, _ Capacity) *adaptive { return &adaptive{shape: shape} }

func (p *adaptive) pollsHits()              {}
func (p *adaptive) Read(*Entry, int)        {}
func (p *adaptive) Admit(*Entry, bool) bool { return true }
func (p *adaptive) Removed(e *Entry)        { p.queues[e.queue].remove(e) }

func (p *adaptive) Inserted(e *Entry) {
	if p.history != nil {
		if copies, _ := p.history.remove(p.history.tagOf(e.hash)); copies > 0 {
			e.queue = protected
		}
	}
	p.queues[e.queue].push(e)
}

func (p *adaptive) Victim() *Entry {
	entries := p.queues[probation].length + p.queues[protected].length
	if p.history == nil || p.history.capacity() < entries/2 {
		p.history = newCuckooFilter(p.shape, entries, 0)
	}
	for p.queues[probation].length > entries/10 {
		e := p.queues[probation].oldest
		if e.newHits() == 0 {
			p.history.add(p.history.tagOf(e.hash), 0)
			return e
		}
		p.queues[probation].remove(e)
		e.queue = protected
		p.queues[protected].push(e)
	}
	main := &p.queues[protected]
	for range 4 * main.length {
		e := main.oldest
		uses := min(int(e.uses)+e.newHits(), 3)
		if uses == 0 {
			break
		}
		e.uses = uint8(uses - 1)
		main.renew(e)
	}
	return main.oldest
}
