package released

import (
	"context"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/tests/released/internal/service"
)

func TestReleaseLeavesActorsStatesAlone(t *testing.T) {
	onEachStore(t, func(d *database) {
		rt, records := d.open()
		running, resume := make(chan struct{}), make(chan struct{})
		// The release's tracker has the same name, so that its reaper and its pruning come by.
		counts := must(api.NewActors(rt, service.Tracker, func(_ context.Context, turn *api.Turn[string, int], wait bool) (int, error) {
			if turn.State++; wait {
				close(running)
				<-resume
			}
			return turn.State, nil
		}, api.ActorOptions[string, int]{Store: records, Lease: time.Hour}))
		must(counts.AskOnce(d.Context(), "saved", "id", false))
		must(0, counts.Tell(d.Context(), "first turn", true))
		<-running
		func() {
			defer close(resume)
			d.endLease("\x6afirst turn")
			d.command(d.released, 0, "maintain")
			d.command(d.released, 0, "list", service.Tracker)
			d.command(d.released, 0, "delete", service.Tracker, "--yes")
			d.command(d.released, 0, "delete", service.Tracker, `"saved"`)
			d.command(d.released, refused, "release", service.Tracker, `"saved"`, "--force")
			d.command(d.released, refused, "resolve", service.Tracker, `"saved"`, "--value=9", "--force")
			old := d.start(d.released, eager)
			old.call("do", "brief", "receipt").gives("receipt")
			old.call("do", "\x65saved", "again").fails(api.ErrStore)
			d.eventually("the service has pruned", func() bool { return d.rows("keyactor_records") == 2 })
			old.stop()
		}()
		replayed, saved, first := must(counts.AskOnce(d.Context(), "saved", "id", false)), must(counts.Ask(d.Context(), "saved", false)), must(counts.Ask(d.Context(), "first turn", false))
		if replayed != 1 || saved != 2 || first != 2 {
			d.Errorf("the replies are %d, %d and %d, want 1, 2 and 2", replayed, saved, first)
		}
	})
}
