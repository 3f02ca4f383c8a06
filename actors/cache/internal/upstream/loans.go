package upstream

import (
	"time"

	"github.com/keyactor/keyactor/internal/engine/waits"
)

// loanPoll is how soon a wait is noticed that passes only through other caches' loads.
const loanPoll = 100 * time.Millisecond

// loans is a gate's record of the loads that could lend their slots.
type loans struct {
	// lenders are the running loads that have waited for another computation.
	lenders map[*Slot]struct{}
	// changed wakes the worker that makes the loans. It is nil while there is none.
	changed chan struct{}
}

// Waits implements [waits.Owner].
func (s *Slot) Waits() {
	g := s.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if !s.state.CompareAndSwap(running, entangled) && s.state.Load() != entangled {
		return
	}
	if g.loans.lenders == nil {
		g.loans.lenders = map[*Slot]struct{}{}
	}
	g.loans.lenders[s] = struct{}{}
	g.offerLoans()
}

// disentangle frees a slot, gives it back to its lender, or leaves it to its borrower.
func (g *Gate) disentangle(s *Slot) {
	if delete(g.loans.lenders, s); len(g.loans.lenders) == 0 {
		g.loans.lenders = nil
	}
	if s.borrower != nil {
		s.borrower.lender = s.lender
	}
	if s.lender != nil {
		s.lender.borrower = s.borrower
		g.offerLoans()
	}
	if s.lender == nil && s.borrower == nil {
		g.taken.Add(-1)
	}
	s.lender, s.borrower = nil, nil
}

func (g *Gate) mayLend() bool { return len(g.queue) > 0 && len(g.loans.lenders) > 0 }

// offerLoans leaves the search to a worker, where one pass serves many changes.
func (g *Gate) offerLoans() {
	if !g.mayLend() {
		return
	}
	if g.loans.changed != nil {
		select {
		case g.loans.changed <- struct{}{}:
		default:
		}
		return
	}
	changed := make(chan struct{}, 1)
	g.loans.changed = changed
	g.env.Go(func() error {
		for g.lend() {
			select {
			case <-changed:
			case <-time.After(loanPoll):
			case <-g.env.Lifetime.Done():
				return nil
			}
		}
		return nil
	}, func(error) {})
}

// lend starts the queued loads that running ones wait for, one for each. It reports whether more may follow.
func (g *Gate) lend() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for lender := range g.loans.lenders {
		if lender.borrower != nil {
			continue
		}
		if node := g.env.Waits.Find(lender.node, g.hasQueued); node != nil {
			borrower := node.Owner.(*Slot)
			lender.borrower, borrower.lender = borrower, lender
			g.start(borrower, entangled)
		}
	}
	if !g.mayLend() {
		g.loans.changed = nil
	}
	return g.loans.changed != nil
}

func (g *Gate) hasQueued(node *waits.Node) bool {
	return g.Holds(node) && node.Owner.(*Slot).state.Load() == queued
}

// Holds reports whether the computation is one of the gate's loads. It accepts nil.
func (g *Gate) Holds(node *waits.Node) bool {
	if node == nil {
		return false
	}
	s, ok := node.Owner.(*Slot)
	return ok && s.gate == g
}
