//go:build unix

package crashes

import (
	"errors"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
)

// A serverCrash is a moment around a commit at which PostgreSQL dies.
type serverCrash struct {
	name      string
	committed bool
	// staysDown keeps the server away until the owner has answered.
	staysDown bool
	// arrange has crash called at the moment.
	arrange func(owner *scene, network *pgtest.Proxy, crash func())
}

var serverCrashes = []serverCrash{
	{name: "before COMMIT", arrange: justBeforeCommit},
	{name: "during COMMIT", arrange: duringCommit},
	{name: "before the answer", committed: true, arrange: beforeTheAnswer},
	{name: "before the answer, for long", committed: true, staysDown: true, arrange: beforeTheAnswer},
}

func justBeforeCommit(s *scene, _ *pgtest.Proxy, crash func()) {
	s.onBoundary = func(boundary) { crash() }
}

// duringCommit holds the commit up in a deferred trigger.
func duringCommit(s *scene, _ *pgtest.Proxy, crash func()) {
	must(s.app.Exec(`CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(3600); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER linger AFTER INSERT ON charges DEFERRABLE INITIALLY DEFERRED
		FOR EACH ROW WHEN (NEW.node = 'owner') EXECUTE FUNCTION linger()`))
	go func() {
		for sleepers := 0; sleepers == 0; pause() {
			must(0, s.app.QueryRowContext(s.ctx, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").Scan(&sleepers))
		}
		crash()
	}()
}

func beforeTheAnswer(s *scene, network *pgtest.Proxy, crash func()) {
	network.LoseAcknowledgement(crash, commitOnWire[s.Backend])
}

// run returns the owner's answer, and a successor on the server that has come back.
func (c serverCrash) run(t *testing.T, server *pgtest.Server, b backend, call func(*scene) (api.Outcome[string], error)) (next *scene, outcome api.Outcome[string], err error) {
	p := plan{Backend: b, Node: owner, Kind: transactional, At: beforeCommit}
	p.Location, _ = pgtest.FreshSchema(server.URL()) // It goes with the server.
	prepare(t, &p)

	network, own := pgtest.NewProxy(t, p.Location), p
	own.Location = network.URL()
	s, crashed := newScene(t, connect(t, own, func(boundary) {}), own), make(chan error, 1)
	c.arrange(s, network, func() {
		if server.Stop(); c.staysDown {
			crashed <- nil
		} else {
			crashed <- server.Start()
		}
	})
	outcome, err = call(s)
	select {
	case failure := <-crashed:
		must(0, failure)
	case <-s.ctx.Done():
		t.Fatalf("the owner never came to its commit, and got %v", err)
	}
	if c.staysDown {
		must(0, server.Start())
	}
	return newSuccessor(t, p), outcome, err
}

// newSuccessor connects anew, since the crash has broken the connections from before.
func newSuccessor(t *testing.T, p plan) *scene {
	return newScene(t, connect(t, p.forSuccessor(), nil), p.forSuccessor())
}

func (c serverCrash) testTransact(t *testing.T, server *pgtest.Server, b backend) {
	s, outcome, err := c.run(t, server, b, func(s *scene) (api.Outcome[string], error) { return s.transact(s.ctx) })
	// The look-up has a time limit, which a slow restart can miss too.
	unknown := errors.Is(err, api.ErrStore) && strings.Contains(err.Error(), "the outcome is unknown")
	switch {
	case unknown:
	case c.staysDown:
		t.Errorf("with no server to ask, the owner got %+v, %v", outcome, err)
	case c.committed:
		equal(t, "the owner's answer", answerOf(outcome, err), owner)
	default:
		equal(t, "the owner's answer", answerOf(outcome, err), storeError)
	}
	s.wantRetry(c.committed)
}

func (c serverCrash) testTxStep(t *testing.T, server *pgtest.Server, b backend) {
	s, outcome, err := c.run(t, server, b, func(s *scene) (api.Outcome[string], error) { return s.do(s.ctx, s.checkout) })
	charged, notified := successor, successor
	if c.committed {
		charged = owner
	}
	if answer := answerOf(outcome, err); answer != halted {
		// It can go on only if it has found its receipt.
		equal(t, "whether the owner could know of a commit", c.committed && !c.staysDown, true)
		equal(t, "the owner's answer", answer, value(owner, owner, owner))
		notified = owner
	}
	s.retry()
	s.wantCharges(charged)
	s.wantCompleted(charged, notified)
}

func TestPostgreSQLCrashesAroundACommit(t *testing.T) {
	t.Parallel()
	for _, b := range []backend{onPgx, onSQL} {
		inParallel(t, func(t *testing.T) {
			server := pgtest.Private(t)
			for _, c := range serverCrashes {
				t.Run("Transact/"+c.name, func(t *testing.T) { c.testTransact(t, server, b) })
				t.Run("TxStep/"+c.name, func(t *testing.T) { c.testTxStep(t, server, b) })
			}
		}, b)
	}
}

// The owner lives, so its halt brings the result that the store could not take.
func TestPostgreSQLCrashesBetweenAnEffectAndItsRecord(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t)
	p := plan{Backend: onPgx, Node: owner, Kind: plain, At: afterEffect}
	p.Location, _ = pgtest.FreshSchema(server.URL())
	prepare(t, &p)
	first := newScene(t, connect(t, p, func(boundary) { server.Stop() }), p)
	equal(t, "the owner's answer", answerOf(first.do(first.ctx, first.checkout)), halted)

	must(0, server.Start())
	s := newSuccessor(t, p)
	s.retry()
	s.wantCharges(owner)
	s.wantCompleted(owner, successor)
}
