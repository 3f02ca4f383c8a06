package inspector

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/request"
)

// silenceLimit is how long a store may yield nothing before it is given up.
const silenceLimit = 2 * time.Second

// sighting is a case with the codec of its tracker.
type sighting struct {
	request.Case
	codec string
}

// stream is the cases of one tracker or store.
type stream struct {
	// tracker is empty for a whole store.
	tracker string
	open    func(context.Context) iter.Seq2[*sighting, error]
}

// survey is one reading of the requests in a state. Its counts and problems are known afterwards.
type survey struct {
	streams []stream
	covers  func(tracker string) bool
	// masked hides all that might tell whose a request is.
	masked bool

	counts   map[string]int
	problems []string
	unread   []string
}

func (h *handler) survey(q search, withSteps bool) *survey {
	return &survey{streams: h.source.streams(q.state(), withSteps), covers: q.covers, masked: q.running && !h.options.ShowKeys, counts: map[string]int{}}
}

// read asks all the streams at once, so that one store that hangs hides no other's.
func (s *survey) read(ctx context.Context) iter.Seq2[*sighting, error] {
	return func(yield func(*sighting, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		sightings, errs := make(chan *sighting, haltedShown), make([]error, len(s.streams))
		var asking sync.WaitGroup
		for i, stream := range s.streams {
			asking.Go(func() { errs[i] = engine.Guard(func() error { return stream.pour(ctx, sightings) }) })
		}
		go func() {
			asking.Wait()
			close(sightings)
		}()
		wanted := true
		for c := range sightings {
			if s.counts[c.Tracker]++; wanted && s.covers(c.Tracker) {
				if wanted = yield(s.shown(c), nil); !wanted {
					cancel()
				}
			}
		}
		for i, err := range errs {
			if err != nil {
				s.problems = append(s.problems, problem(s.streams[i].subject(), err))
				s.unread = append(s.unread, s.streams[i].tracker)
			}
		}
	}
}

// failed reports whether some of the tracker's requests may be missing.
func (s *survey) failed(tracker string) bool {
	return slices.Contains(s.unread, tracker) || slices.Contains(s.unread, "")
}

// shown masks before the filter does its work, or a search would tell what is hidden.
func (s *survey) shown(c *sighting) *sighting {
	if s.masked {
		c.ID, c.History = request.HashOf(c.ID), request.History{StartedAt: c.StartedAt}
	}
	return c
}

func (s stream) subject() string {
	if s.tracker == "" {
		return "the requests"
	}
	return fmt.Sprintf("the requests of %q", s.tracker)
}

func (s stream) pour(ctx context.Context, into chan<- *sighting) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(silenceLimit, func() { cancel(fmt.Errorf("no answer came in %v", silenceLimit)) })
	defer watchdog.Stop()
	for c, err := range s.open(ctx) {
		if err != nil && ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			return err
		}
		into <- c
		watchdog.Reset(silenceLimit)
	}
	return nil
}
