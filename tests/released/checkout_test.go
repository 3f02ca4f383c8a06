package released

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/sqlite"
	"github.com/keyactor/keyactor/tests/released/internal/service"
)

// loseAnswer is a mishap like those of package service: the charge is made, and its answer is lost.
const loseAnswer = "lose the answer"

// checkout is this version's work, in three steps that each note their run.
type checkout struct {
	config   service.Config
	db       store.Transactor[*sql.Tx]
	payments *api.Tracker[string]
	// hang is what the mishap service.Hang calls.
	hang func()
}

// checkoutMain is a service whose every call is a checkout, with its Value as the mishap.
func checkoutMain() {
	ctx, in, out := context.Background(), json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	c := &checkout{}
	must(0, in.Decode(&c.config))
	records := must(service.Open(ctx, c.config.Location))
	switch s := records.(type) {
	case *sqlite.Store:
		c.db = s.SQL(openSQL(c.config.Location))
	case *postgres.Store:
		c.db = s.SQL(openSQL(c.config.Location))
	}
	c.payments = must(api.NewTracker(must(api.Start(api.Config{StoreTimeout: time.Minute})), service.Tracker, api.TrackerOptions[string]{
		Store: records, Resumable: true, Retention: c.config.Retention, Lease: time.Hour, PruneInterval: time.Hour,
	}))
	replies := make(chan service.Reply, 1)
	c.hang = func() {
		replies <- service.Reply{Value: service.Hang}
		select {}
	}
	for replies <- (service.Reply{}); ; {
		must(0, out.Encode(<-replies))
		var call service.Call
		if in.Decode(&call) != nil {
			return
		}
		go func() {
			outcome, err := c.payments.Do(api.WithDetails(ctx, "two teas"), call.ID, call.Fingerprint, func(ctx context.Context) (string, error) {
				return c.work(ctx, call.Value)
			})
			replies <- service.ReplyOf(outcome, err)
		}()
	}
}

// work meets its mishap in the second step, or right after it.
func (c *checkout) work(ctx context.Context, mishap string) (string, error) {
	reservation, err := api.TxStep(ctx, c.db, "reserve", func(context.Context, *sql.Tx) (string, error) { return c.ran("reserve"), nil })
	if err != nil {
		return "", err
	}
	charge, err := api.Step(ctx, "charge", func(context.Context) (string, error) {
		result := c.ran("charge")
		if mishap == loseAnswer {
			return "", errors.New("timed out")
		}
		return result, nil
	}, api.StepOptions[string]{})
	switch {
	case err != nil:
		return "", err
	case mishap == service.Fail:
		return "", errors.New("no address")
	case mishap == service.Panic:
		panic("out of ink")
	case mishap == service.Hang:
		c.hang()
	}
	receipt, err := api.Step(ctx, "send", func(context.Context) (string, error) { return c.ran("send"), nil }, api.StepOptions[string]{})
	return fmt.Sprint(reservation, " ", charge, " ", receipt), err
}

// ran notes a run of the step, and returns its name as its result.
func (c *checkout) ran(step string) string {
	runs := must(os.OpenFile(c.config.Runs, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	defer runs.Close()
	must(fmt.Fprintln(runs, step))
	return step
}

func (d *database) startCheckout(config service.Config) *process {
	d.Helper()
	return d.start(d.current, config, checkoutVariable+"=1")
}
