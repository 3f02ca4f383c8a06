package steps

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/messages"
)

func timesOut(context.Context) (string, error) { return "", api.Unknown(errors.New("timed out")) }

var lostCharge = order(quick, timesOut, quick, api.StepOptions[string]{})

func (p *process) haltAs(id, details string, w work) {
	p.r.Helper()
	_, err := p.Do(api.WithDetails(p.r.Context(), details), id, fingerprint, w)
	p.r.fails(err, api.ErrHalted)
}

func (p *process) find(o api.FindOptions) []api.Found[string] {
	return must(p.Find(p.r.Context(), o)).Requests
}

func idsOf(found []api.Found[string]) string {
	var ids []string
	for _, request := range found {
		ids = append(ids, request.ID)
	}
	return strings.Join(ids, " ")
}

// brief gives each result's state, or "conflict".
func brief(results []api.BulkResult, err error) string {
	var parts []string
	for _, result := range must(results, err) {
		switch {
		case errors.Is(result.Err, api.ErrConflict):
			parts = append(parts, result.ID+":conflict")
		case result.Err != nil:
			parts = append(parts, result.ID+":error")
		default:
			parts = append(parts, result.ID+":"+result.State.String())
		}
	}
	return strings.Join(parts, " ")
}

func TestFindFiltersAndSorts(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		p := r.start(resumable)
		p.haltAs("c", "Two Teas", timesOut)
		time.Sleep(time.Hour)
		p.haltAs("a", "a cake", lostCharge)
		time.Sleep(time.Minute)
		p.haltAs("b", "teas", func(context.Context) (string, error) { panic("Out of memory") })
		for _, c := range []struct {
			options api.FindOptions
			want    string
		}{
			{api.FindOptions{}, "c a b"},
			{api.FindOptions{Order: api.NewestFirst}, "b a c"},
			{api.FindOptions{Order: api.ByID}, "a b c"},
			{api.FindOptions{Text: "TEAS"}, "c b"},
			{api.FindOptions{Text: "b"}, "b"},
			{api.FindOptions{Text: "ca978112ca1bbdca"}, "a"},
			{api.FindOptions{Reason: "out of"}, "b"},
			{api.FindOptions{Step: "charge"}, "a"},
			{api.FindOptions{Step: "reserve"}, ""},
			{api.FindOptions{OlderThan: time.Minute}, "c a"},
			{api.FindOptions{OlderThan: time.Minute, NewerThan: time.Hour}, "a"},
			{api.FindOptions{IDs: []string{"b", "x", "b", "c"}}, "c b"},
			{api.FindOptions{IDs: []string{}}, ""},
			{api.FindOptions{Running: true}, ""},
		} {
			r.equal(fmt.Sprintf("%+v", c.options), idsOf(p.find(c.options)), c.want)
		}
		next := must(p.Find(r.Context(), api.FindOptions{Limit: 1})).Next
		for _, wrong := range []api.FindOptions{{Limit: -1}, {OlderThan: -1}, {Order: 9}, {After: "x"}, {After: next[:len(next)-2]}, {After: next, Order: api.ByID}} {
			_, err := p.Find(r.Context(), wrong)
			r.fails(err, api.ErrInvalid)
		}
	})
}

func TestPagesHaveEachRequestOnceWhileOthersAreSettledOrResume(t *testing.T) {
	everywhere(t, func(r *rig) {
		p := r.start(resumable)
		var want, got []string
		for i := range 30 {
			want = append(want, fmt.Sprintf("order\n%02d", i))
			p.haltAs(want[i], "", timesOut)
		}
		for o := (api.FindOptions{Limit: 4}); ; {
			page := must(p.Find(r.Context(), o))
			for _, request := range page.Requests {
				got = append(got, request.ID)
			}
			if o.After = page.Next; page.Next == "" {
				break
			}
			p.haltAs(page.Requests[0].ID, "", timesOut)
			must(p.ReleaseAll(r.Context(), page.Requests[2:], api.BulkOptions{}))
		}
		r.equal("the IDs", got, want)
	})
}

func TestABulkActionTouchesOnlyTheHaltThatWasSeen(t *testing.T) {
	everywhere(t, func(r *rig) {
		p, ctx := r.start(resumable), r.Context()
		for _, id := range []string{"again", "failed", "plain", "resumed", "running"} {
			p.haltAs(id, "", timesOut)
		}
		p.haltAs("steps", "", lostCharge)
		found := p.find(api.FindOptions{Order: api.ByID})

		r.ok(errors.Join(p.Release(ctx, "again"), p.Release(ctx, "failed"), p.Release(ctx, "running")))
		p.haltAs("again", "", timesOut)
		p.haltAs("resumed", "", timesOut)
		_, _ = p.Do(ctx, "failed", fingerprint, func(context.Context) (string, error) { return "", errors.New("declined") })
		_, claim, err := p.Track(ctx, "running", fingerprint)
		r.ok(err)

		const want = "again:conflict failed:conflict plain:unknown resumed:conflict running:conflict steps:halted"
		r.equal("the dry run", brief(p.ReleaseAll(ctx, found, api.BulkOptions{DryRun: true})), want)
		r.equal("the run", brief(p.ReleaseAll(ctx, found, api.BulkOptions{})), want)
		r.equal("a second run", strings.Count(brief(p.ReleaseAll(ctx, found, api.BulkOptions{})), "conflict"), len(found))
		r.equal("halting with what was seen halted", brief(p.HaltAll(ctx, found[4:5], "", api.BulkOptions{})), "running:conflict")
		r.ok(claim.Complete(ctx, ""))

		_, err = p.ReleaseAll(ctx, []api.Found[string]{{Status: status{ID: "again"}}}, api.BulkOptions{})
		r.fails(err, api.ErrInvalid, "no Seen")
	})
}

func TestEachRequestGetsItsOwnValueOrIsLeftAlone(t *testing.T) {
	everywhere(t, func(r *rig) {
		p, ctx := r.start(resumable), r.Context()
		for _, id := range []string{"a", "exits", "panics", "retryable"} {
			p.haltAs(id, "receipt of "+id, lostCharge)
		}
		ask := func(_ context.Context, halted status) (string, error) {
			switch halted.ID {
			case "exits":
				runtime.Goexit()
			case "panics":
				panic("no bank")
			case "retryable":
				return "", api.Retryable(errors.New("the bank is down"))
			}
			return halted.Details, nil
		}
		const others = " exits:error panics:error retryable:error"
		byID := api.FindOptions{Order: api.ByID}
		r.equal("the steps", brief(api.ResolveStepAll(ctx, p.Tracker, p.find(byID), "charge", ask, api.StepOptions[string]{}, api.BulkOptions{})), "a:halted"+others)
		r.equal("a dry run", brief(p.ResolveAll(ctx, p.find(byID), ask, api.BulkOptions{DryRun: true})), "a:completed"+others)
		r.equal("the resumed request", must(p.Do(ctx, "a", fingerprint, order(r.forbidden, r.forbidden, quick, api.StepOptions[string]{}))).Value, "receipt of a")

		p.haltAs("b", "receipt of b", timesOut)
		r.equal("the requests", brief(p.ResolveAll(ctx, p.find(byID), ask, api.BulkOptions{})), "b:completed"+others)
		r.equal("the replay", must(p.Do(ctx, "b", fingerprint, r.forbidden)).Value, "receipt of b")
	})
}

func TestABulkActionStopsWithItsContextOrItsStore(t *testing.T) {
	onSQLite(t, func(r *rig) {
		p := r.start(options{})
		p.haltAs(id, "", timesOut)
		many := slices.Repeat(p.find(api.FindOptions{}), 500)
		ended, cancel := context.WithCancel(r.Context())
		cancel()
		r.fails(must(p.ReleaseAll(ended, many, api.BulkOptions{}))[0].Err, context.Canceled, "not tried")
		p.store.readOnly.Store(true)
		results := must(p.ReleaseAll(r.Context(), many, api.BulkOptions{}))
		r.fails(results[0].Err, errOutage)
		r.fails(results[len(many)-1].Err, api.ErrStore, "not tried")
		p.is(messages.StateHalted)
	})
}
