package filter

const (
	// Up to maxDuels run at once, begun evenly over a cache's worth of insertions.
	maxDuels = 16
	// duelGrace is how many insertions pass before a challenger's hits count. It
	// would have had the earlier ones on probation too.
	duelGrace = 4
	// duelLimit is how many caches' worth of insertions an undecided duel lasts.
	duelLimit = 8
	// A defender's win adds one to the score and its loss takes off lossWeight, so
	// the score stays above holdScore only if defenders win two duels in three.
	lossWeight, holdScore, maxScore = 2, 5, 16
)

// The sides of a duel.
const (
	challenger = iota
	defender
)

// duels test the rule that a key which returns may displace an entry that has
// been idle for longer than the key was away. They follow a sample of such pairs
// to see which is read first. In a scan that runs there and back it is always
// the idle one, and each displacement would cause the next miss.
type duels struct {
	all [maxDuels]duel
	// latest is the duel that began last, at latestAt.
	latest   int
	latestAt uint32
	score    int
	// longestIdle is about the longest time that a recent winner had been idle.
	longestIdle uint32
}

type duel struct {
	sides            [2]duelist
	began, idleSince uint32
	open             bool
}

type duelist struct {
	hash uint64
	// entry is nil once it is evicted, so that its value can be freed.
	entry *Entry
	hits  int64
}

func enlist(e *Entry) duelist {
	e.set(dueled, true)
	return duelist{e.Hash(), e, e.record.Marks().Count()}
}

func (s *duelist) wasRead() bool { return s.entry != nil && s.entry.record.Marks().Count() > s.hits }

// holding reports whether idle entries should keep their places.
func (d *duels) holding() bool { return d.score >= holdScore }

// outwaited reports whether an entry has been idle for clearly longer than the
// winners were, which tells a key that is out of use from one whose turn is near.
func (d *duels) outwaited(idle uint32) bool { return idle > d.longestIdle+d.longestIdle/4 }

// begin starts a duel, if one is due.
func (d *duels) begin(returned, idler *Entry, now uint32, entries int) {
	if now-d.latestAt <= uint32(max(entries/maxDuels, duelGrace)) {
		return
	}
	d.latestAt = now
	free := -1
	for i := range d.all {
		duel := &d.all[i]
		if d.review(duel, now); !duel.open || int(now-duel.began) > duelLimit*entries {
			free = i
		}
	}
	if free >= 0 {
		d.latest = free
		d.all[free] = duel{[2]duelist{enlist(returned), enlist(idler)}, now, idler.lastUse, true}
	}
}

// tick is told of each insertion.
func (d *duels) tick(now uint32) {
	if latest := &d.all[d.latest]; now-latest.began == duelGrace && latest.sides[challenger].entry != nil {
		latest.sides[challenger] = enlist(latest.sides[challenger].entry)
	}
}

// returned ends the duels of a key that was evicted and is wanted again.
func (d *duels) returned(hash uint64, now uint32) {
	for i := range d.all {
		duel := &d.all[i]
		for side := range duel.sides {
			if duel.sides[side].hash == hash {
				if d.review(duel, now); duel.open {
					d.decide(duel, side, now)
				}
			}
		}
	}
}

// removed lets go of an entry. Unless it was evicted, its duels prove nothing.
func (d *duels) removed(e *Entry, evicted bool, now uint32) {
	e.set(dueled, false)
	for i := range d.all {
		for side := range d.all[i].sides {
			if d.all[i].sides[side].entry != e {
				continue
			}
			if !evicted {
				d.all[i] = duel{}
			}
			d.review(&d.all[i], now)
			d.all[i].sides[side].entry = nil
		}
	}
}

// review ends a duel if a side has been read. If both have, the order is not known.
func (d *duels) review(u *duel, now uint32) {
	challenged := now-u.began >= duelGrace && u.sides[challenger].wasRead()
	switch defended := u.sides[defender].wasRead(); {
	case challenged && defended:
		*u = duel{}
	case challenged:
		d.decide(u, challenger, now)
	case defended:
		d.decide(u, defender, now)
	}
}

func (d *duels) decide(u *duel, winner int, now uint32) {
	if winner == defender {
		d.score = min(d.score+1, maxScore)
		d.longestIdle = max(d.longestIdle-d.longestIdle/maxDuels, now-u.idleSince)
	} else {
		d.score = max(d.score-lossWeight, 0)
	}
	*u = duel{}
}
