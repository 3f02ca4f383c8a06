package cache

// A get and its run would be more than half of what a miss allocates, so they are used again. That
// happens only on the plain path: the get has had one run, which ended by itself, and its caller
// has the answer. On any other path something may still point to them, and they are left to the collector.

func (k *cacheKey[K]) blankRun() *run[K] {
	r := k.spareRun
	if k.spareRun = nil; r == nil {
		return &run[K]{}
	}
	return r
}

// recycle is the actor's last use of a run whose worker has reported.
func (k *cacheKey[K]) recycle(r *run[K]) {
	// The worker of an earlier run may still read the get.
	if turn := r.turn; !turn.hadTurns && !turn.Queued {
		k.cache.finishWith(turn)
	}
	*r = run[K]{}
	k.spareRun = r
}

func (c *Core[K]) blankGet() *get[K] {
	if g, ok := c.spareGets.Get().(*get[K]); ok {
		return g
	}
	return &get[K]{}
}

// finishWith is the last use of a get by its caller, or by its actor. The second of them frees it.
func (c *Core[K]) finishWith(g *get[K]) {
	if g.halfFinished.Swap(true) {
		*g = get[K]{Call: g.Blank()}
		c.spareGets.Put(g)
	}
}
