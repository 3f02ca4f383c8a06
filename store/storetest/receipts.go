package storetest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/keyactor/keyactor/store"
)

func stepOf(key, token, label string) store.Step {
	return store.Step{Name: name, Key: []byte(key), Token: token, Label: label}
}

// start claims a resumable request, and returns a step of it.
func (h handle) start(key, token string) store.Step {
	h.t.Helper()
	wantRecord(h.t, h.hold(progress(key, token, processing, "steps"), "", long), processing, token)
	return stepOf(key, token, "step")
}

// step inserts the text, which is also its result.
func (s side[Tx]) step(step store.Step, text string) error {
	return s.TransactStep(s.ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) {
		return []byte(text), s.db.Insert(ctx, tx, text)
	})
}

func (h handle) receipts() store.Receipts { return h.Store.(store.Receipts) }

func (h handle) wantAnswer(ask func(context.Context, store.Step) ([]byte, bool, error), step store.Step, result string, committed bool) {
	h.t.Helper()
	got, ok, err := ask(h.ctx, step)
	h.must(err)
	if string(got) != result || ok != committed {
		h.t.Fatalf("the step has the result %.60q, and is committed: %v; want %.60q, %v", got, ok, result, committed)
	}
}

func (h handle) wantCommitted(step store.Step, result string) {
	h.t.Helper()
	h.wantAnswer(h.receipts().Receipt, step, result, true)
	h.wantAnswer(h.receipts().CloseStep, step, result, true)
}

func (h handle) wantNoReceipt(step store.Step) {
	h.t.Helper()
	h.wantAnswer(h.receipts().Receipt, step, "", false)
}

func (h handle) closeUnrun(step store.Step) {
	h.t.Helper()
	h.wantAnswer(h.receipts().CloseStep, step, "", false)
}

func receiptChecks[Tx any]() []txCheck[Tx] {
	return []txCheck[Tx]{
		{"StepCommitsOnceWithItsReceipt", func(t *testing.T, a, b side[Tx]) {
			step := a.start("k", "t")
			b.wantNoReceipt(step)
			a.must(a.step(step, "first"))
			b.wantCommitted(step, "first")
			if a.step(step, "second") == nil {
				t.Error("the step committed twice")
			}
			a.wantCommitted(step, "first")
			b.wantRows("first")
			wantContent(t, b.get("k").Content, progress("k", "t", processing, "steps"))
		}},
		{"ReceiptsAreKeptApart", func(t *testing.T, a, b side[Tx]) {
			longKey := strings.Repeat("k", 5000)
			steps := []store.Step{a.start("k", "t"), a.start(longKey, "t"), stepOf("k", "t", "\x00\xff"), stepOf("k", "t", strings.Repeat("l", 256)), stepOf("k", "t", "step")}
			steps[4].Name = other
			a.hold(named(other, progress("k", "t", processing, "")), "", long)
			results := []string{"", "\x00\xff", strings.Repeat("large", 100_000), "three", "four"}
			a.must(together(len(steps), func(i int) error {
				return a.TransactStep(a.ctx, steps[i], func(context.Context, Tx) ([]byte, error) { return []byte(results[i]), nil })
			}))
			for i, step := range steps {
				b.wantCommitted(step, results[i])
			}
			b.wantNoReceipt(stepOf("k", "another", "step"))
		}},
		{"StepRollsBackWorkThatFails", func(t *testing.T, a, b side[Tx]) {
			step := a.start("k", "t")
			a.eachFailure(func(ctx context.Context, work func(context.Context, Tx) error) error {
				return a.TransactStep(ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) { return []byte("lost"), work(ctx, tx) })
			})
			b.wantNoReceipt(step)
			a.must(a.step(step, "next"))
			b.wantRows("next")
		}},
		{"ClosedStepNeverCommits", func(t *testing.T, a, b side[Tx]) {
			step := a.start("k", "t")
			b.closeUnrun(step)
			wantIs(t, a.step(step, "late"), store.ErrConflict)
			a.wantNoReceipt(step)
			a.closeUnrun(step)
			a.must(a.step(stepOf("k", "t", "another"), "another"))

			step = a.start("halted", "t")
			a.write(progress("halted", "t", halted, "steps"), "t")
			b.closeUnrun(step)
			wantIs(t, a.step(step, "late"), store.ErrConflict)
			b.wantRows("another")
		}},
		{"StepIsFencedByTheToken", func(t *testing.T, a, b side[Tx]) {
			b.closeUnrun(stepOf("absent", "t", "step"))
			wantIs(t, a.step(stepOf("absent", "t", "other"), "absent"), store.ErrConflict)

			done := a.start("k", "old")
			a.must(a.step(done, "by old"))
			a.write(progress("k", "old", halted, "steps"), "old")
			b.hold(progress("k", "new", processing, "steps"), "old", long)
			wantIs(t, a.step(stepOf("k", "old", "next"), "late"), store.ErrConflict)
			b.wantCommitted(done, "by old")
			b.closeUnrun(stepOf("k", "old", "next"))
			b.must(b.step(stepOf("k", "new", "next"), "by new"))
			a.wantRows("by old", "by new")
		}},
		{"StepSurvivesARenewalDuringItsWork", func(t *testing.T, a, b side[Tx]) {
			step := a.start("k", "t")
			renewed := make(chan error, 1)
			a.must(a.TransactStep(a.ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) {
				err := a.db.Insert(ctx, tx, "row")
				// A database with one write lock lets the renewal in only after the commit.
				go func() { renewed <- b.Renew(b.ctx, name, []store.Held{{Key: step.Key, Token: "t"}}, 2*long) }()
				a.pass(a.now().Add(2 * brief))
				return []byte("row"), err
			}))
			a.must(<-renewed)
			b.wantCommitted(step, "row")
		}},
		{"CloseStepAgreesWithARacingCommit", func(t *testing.T, a, b side[Tx]) {
			var rows []string
			for round, key := range numbers(2 * rounds) {
				step := a.start(key, "t")
				var ran error
				var committed bool
				working := make(chan struct{})
				a.must(together(2, func(i int) (err error) {
					if i == 0 {
						ran = a.TransactStep(a.ctx, step, func(ctx context.Context, tx Tx) ([]byte, error) {
							close(working)
							return nil, a.db.Insert(ctx, tx, key)
						})
						return unlessConflict(ran)
					}
					if round%2 == 0 {
						select {
						case <-working:
						case <-b.ctx.Done():
						}
					}
					_, committed, err = b.receipts().CloseStep(b.ctx, step)
					return err
				}))
				equal(t, fmt.Sprintf("whether the step committed, whose error is %v,", ran), committed, !errors.Is(ran, store.ErrConflict))
				if committed {
					rows = append(rows, key)
				}
			}
			a.wantRows(rows...)
		}},
		{"ReceiptsGoWithTheirRecord", func(t *testing.T, a, b side[Tx]) {
			kept := a.start("kept", "t")
			a.must(a.step(kept, "kept"))
			for key, remove := range map[string]func(key string){
				"released": func(key string) { b.write(request(key, "t", absent), "t") },
				"pruned": func(key string) {
					b.pass(b.write(aged(request(key, "t", completed), brief, 0), "t").ExpiresAt)
					equal(t, "the number pruned", b.prune("", 10), 1)
				},
			} {
				step := a.start(key, "t")
				a.must(a.step(step, key))
				remove(key)
				a.wantNoReceipt(step)
				// A receipt that was only out of reach would be found again.
				a.wantNoReceipt(a.start(key, "t"))
			}
			b.wantCommitted(kept, "kept")
		}},
	}
}
