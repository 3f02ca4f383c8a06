//go:build unix

package crashes

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/pgtest"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const (
	firstPace = 250 * time.Millisecond
	longLease = time.Hour
	patience  = 2 * time.Minute
)

// A mishap is what befalls the owner at its boundary.
type mishap string

const (
	killed mishap = "killed"
	frozen mishap = "frozen"
)

func (m mishap) befall(child *children.Process) {
	if m == killed {
		child.Kill()
	} else {
		child.Signal(syscall.SIGSTOP)
	}
}

// A scene is one request in a database of its own, as the successor sees it.
type scene struct {
	*service
	t   *testing.T
	ctx context.Context
	// child is the owner.
	child *children.Process
}

// prepare makes the provider, and the database unless the plan has a Location. It
// returns the successor's connection.
func prepare(t *testing.T, p *plan) *database {
	dir := t.TempDir()
	if p.Provider = filepath.Join(dir, "provider"); p.Backend == onSQLite {
		p.Location = filepath.Join(dir, "shop.db")
	} else if p.Location == "" {
		p.Location = pgtest.URL(t)
	}
	d := connect(t, p.forSuccessor(), nil)
	must(d.app.Exec("CREATE TABLE charges (node text)"))
	return d
}

func connect(t *testing.T, p plan, onBoundary func(boundary)) *database {
	d := open(p, onBoundary)
	t.Cleanup(d.close)
	return d
}

func (p plan) forSuccessor() plan {
	p.Node, p.At, p.ShortIdleLimit, p.FailsLate = successor, "", false, false
	return p
}

func newScene(t *testing.T, d *database, p plan) *scene {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	s := &scene{service: d.serve(p, longLease), t: t, ctx: ctx}
	t.Cleanup(func() {
		defer cancel()
		if s.child != nil {
			s.child.Kill() // It may hold a lock.
		}
		if err := s.runtime.Close(ctx); err != nil {
			t.Error(err)
		}
	})
	return s
}

// stage runs an owner up to the plan's boundary, has the mishap befall it, and
// only then starts the successor.
//
// On a busy machine the owner's lease may run out on the way, which is another
// case than the one asked for. Then it starts afresh, at half the speed.
func stage(t *testing.T, p plan, what mishap) *scene {
	t.Helper()
	for p.Node, p.Pace = owner, firstPace; ; p.Pace *= 2 {
		p := p
		d := prepare(t, &p)
		child := p.spawn(t)
		if said := child.Line(); said != stopped {
			if child.Kill(); p.Pace > patience/8 {
				t.Fatalf("the owner never stopped %s, and said %q", p.At, said)
			}
			continue
		}
		what.befall(child)
		s := newScene(t, d, p.forSuccessor())
		s.child = child
		return s
	}
}

// thaw returns the answer that the owner's caller gets.
func (s *scene) thaw() string {
	// With its line waiting, the owner races its own overdue timers.
	s.child.Proceed()
	s.child.Signal(syscall.SIGCONT)
	return s.child.Line()
}

// retry calls again for as long as the request is halted, as a client would.
func (s *scene) retry() api.Outcome[string] {
	s.t.Helper()
	for {
		outcome, err := s.do(s.ctx, s.checkout)
		if err == nil {
			return outcome
		}
		// Only a Check has a reason to wait, or a deadline that a busy machine can miss.
		if s.Kind != checked || !errors.Is(err, api.ErrHalted) {
			s.t.Fatalf("the retry failed: %v", err)
		}
		time.Sleep(s.Pace / 5)
	}
}

// await returns the request's status once it is in the state.
func (s *scene) await(state messages.State) (status api.Status[string]) {
	s.t.Helper()
	s.eventually("the request is "+state.String(), func() bool {
		status, _ = s.tracker.Lookup(s.ctx, orderID)
		return status.State == state
	})
	return status
}

func (s *scene) eventually(what string, holds func() bool) {
	s.t.Helper()
	for ; !holds(); pause() {
		if s.ctx.Err() != nil {
			s.t.Fatal("still waiting until " + what)
		}
	}
}

func pause() { time.Sleep(20 * time.Millisecond) }

// effects lists who has had the step's effect, in order, and checks that they all sent one key.
func (s *scene) effects(step string) (nodes []string) {
	s.t.Helper()
	var keys []string
	for _, call := range children.Logged(s.Provider)[step] {
		node, key, _ := strings.Cut(call, " ")
		nodes, keys = append(nodes, node), append(keys, key)
	}
	if keys = slices.Compact(keys); len(keys) > 1 || slices.Contains(keys, "") {
		s.t.Errorf("step %s sent the keys %q", step, keys)
	}
	if step != charge {
		return nodes
	}
	rows := must(s.app.QueryContext(s.ctx, "SELECT node FROM charges"))
	defer rows.Close()
	for rows.Next() {
		nodes = append(nodes, "")
		must(0, rows.Scan(&nodes[len(nodes)-1]))
	}
	return must(nodes, rows.Err())
}

func (s *scene) wantCharges(nodes ...string) {
	s.t.Helper()
	equal(s.t, "who charged", s.effects(charge), nodes)
}

// wantCompleted checks whose results the request has, and that its other steps had one effect each.
func (s *scene) wantCompleted(charged, notified string) {
	s.t.Helper()
	status := must(s.tracker.Lookup(s.ctx, orderID))
	equal(s.t, "the state", status.State, messages.StateCompleted)
	equal(s.t, "the value", status.Value, value(owner, charged, notified))
	equal(s.t, "who reserved", s.effects(reserve), []string{owner})
	equal(s.t, "who notified", s.effects(notify), []string{notified})
	s.wantSteps(messages.StepFinished, messages.StepFinished, messages.StepFinished)
}

func (s *scene) wantSteps(states ...messages.StepState) {
	s.t.Helper()
	var got, want []string
	for _, step := range must(s.tracker.Steps(s.ctx, orderID)) {
		got = append(got, fmt.Sprint(step.Name, " ", step.State))
	}
	for i, state := range states {
		want = append(want, fmt.Sprint([]string{reserve, charge, notify}[i], " ", state))
	}
	equal(s.t, "the steps", got, want)
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func oneOf(t *testing.T, what, got string, allowed ...string) {
	t.Helper()
	if !slices.Contains(allowed, got) {
		t.Fatalf("%s: got %q, want one of %q", what, got, allowed)
	}
}

// inParallel runs a subtest whose name has a level for each part.
func inParallel(t *testing.T, test func(*testing.T), parts ...any) {
	var name []string
	for _, part := range parts {
		name = append(name, fmt.Sprint(part))
	}
	t.Run(strings.Join(name, "/"), func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

// later starts a call, and returns a function that waits for its answer.
func later(call func() (api.Outcome[string], error)) func() string {
	answer := make(chan string, 1)
	go func() { answer <- answerOf(call()) }()
	return func() string { return <-answer }
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
