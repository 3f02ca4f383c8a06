package sqlstore

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/keyactor/keyactor/store"
)

const (
	// LogRetention is how far a reader of the log may fall behind.
	LogRetention = 10 * time.Minute
	// TrimRows is the most log entries that one Tidy removes.
	TrimRows = 10_000

	// longestWait leaves room for a last read within the contract's half second.
	longestWait = 400 * time.Millisecond
	// Past these, a backlog is reported as one change for each name and origin.
	maxChanges     = 20_000
	maxChangeBytes = 16 << 20
)

// A cursor names the last entry seen, by number and time. The time exposes a
// log that was restored or failed over and has since reused the number.
type cursor struct{ seq, at int64 }

const cursorFormat = "1.%d.%d"

func (c cursor) String() string { return fmt.Sprintf(cursorFormat, c.seq, c.at) }

func parseCursor(text string) (c cursor, ok bool) {
	_, err := fmt.Sscanf(text, cursorFormat, &c.seq, &c.at)
	return c, err == nil && c.String() == text
}

// Changes implements [store.Store]. Every call reads the database.
func (s *Store) Changes(ctx context.Context, after string) ([]store.Change, string, error) {
	if after == "" {
		head, err := s.backend.LogHead(ctx)
		if err != nil {
			return nil, "", s.explain(err)
		}
		return nil, cursor{head.Seq, head.At}.String(), nil
	}
	from, ok := parseCursor(after)
	if !ok {
		return nil, after, s.explain(fmt.Errorf("the cursor is not one of this store: %w", store.ErrGap))
	}
	giveUp := time.NewTimer(longestWait)
	defer giveUp.Stop()
	poll := time.NewTicker(s.poll)
	defer poll.Stop()
	for {
		news := s.news.next()
		changes, next, err := s.readLog(ctx, from)
		if err != nil {
			return nil, after, s.explain(err)
		}
		if next != from {
			return changes, next.String(), nil
		}
		select {
		case <-news:
		case <-poll.C:
		case <-giveUp.C:
			return nil, after, nil
		case <-ctx.Done():
			return nil, after, s.explain(ctx.Err())
		case <-s.life.Done():
			return nil, after, s.explain(ErrClosed)
		}
	}
}

func (s *Store) readLog(ctx context.Context, from cursor) ([]store.Change, cursor, error) {
	var found backlog
	for {
		page, err := s.backend.Log(ctx, from.seq)
		if err != nil {
			return nil, from, err
		}
		if len(page) == 0 || from != (cursor{page[0].Seq, page[0].At}) {
			return nil, from, store.ErrGap
		}
		weight := 0
		for _, entry := range page[1:] {
			found.add(&entry)
			weight += entry.Weight()
			from = cursor{entry.Seq, entry.At}
		}
		if len(page) < PageRows && weight < PageBytes {
			return found.changes, from, nil
		}
	}
}

// backlog collects changes in bounded memory.
type backlog struct {
	changes []store.Change
	weight  int
	// covered holds the names and origins that a ChangedAll was added for.
	covered map[[2]string]bool
}

func (b *backlog) add(entry *Logged) {
	if b.weight += entry.Weight(); len(b.changes) < maxChanges && b.weight <= maxChangeBytes {
		b.changes = append(b.changes, entry.Change)
		return
	}
	if source := [2]string{entry.Name, entry.Origin}; entry.Kind != store.ChangedClaim && !b.covered[source] {
		if b.covered == nil {
			b.covered = map[[2]string]bool{}
		}
		b.covered[source] = true
		b.changes = append(b.changes, store.Change{Kind: store.ChangedAll, Name: entry.Name, Origin: entry.Origin})
	}
}

// Signal wakes everyone who waits for news of the log. Its zero value works.
type Signal struct {
	mu     sync.Mutex
	raised chan struct{}
}

// Raise wakes those who are waiting now.
func (s *Signal) Raise() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.raised != nil {
		close(s.raised)
		s.raised = nil
	}
}

func (s *Signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.raised == nil {
		s.raised = make(chan struct{})
	}
	return s.raised
}
