package filter

// lru orders entries by their latest read or write.
type lru struct{ order entryQueue }

func (p *lru) Admit(*Entry, bool) bool { return true }
func (p *lru) Inserted(e *Entry)       { p.order.push(e) }
func (p *lru) Read(e *Entry, _ int)    { p.order.renew(e) }
func (p *lru) Removed(e *Entry)        { p.order.remove(e) }
func (p *lru) Victim() *Entry          { return p.order.oldest }
