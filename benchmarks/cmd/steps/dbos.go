package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/dbos-inc/dbos-transact-golang/dbos"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
	"github.com/keyactor/keyactor/internal/pgtest"
)

// newWorkflow returns the work of threeSteps as a DBOS workflow.
func newWorkflow(ctx context.Context, url string) (_ bench.Request, shutDown func(), err error) {
	pool, err := newPool(ctx, url)
	if err != nil {
		return nil, nil, err
	}
	app, err := dbos.NewContext(ctx, dbos.Config{
		AppName: "orders", SystemDBPool: pool, DatabaseSchema: pgtest.Schema(url), Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return nil, nil, err
	}
	dbos.RegisterWorkflow(app, checkout)
	run := func(_ context.Context, id string, _ []byte) error {
		handle, err := dbos.RunWorkflow(app, checkout, id, dbos.WithWorkflowID(id))
		if err == nil {
			_, err = handle.GetResult()
		}
		return err
	}
	return run, func() { _ = dbos.Shutdown(app, 5*time.Second) }, dbos.Launch(app)
}

// checkout makes its own result, since DBOS would store one that was passed in twice.
func checkout(ctx dbos.Context, id string) ([]byte, error) {
	for _, name := range stepNames {
		if _, err := dbos.RunAsStep(ctx, func(context.Context) (string, error) { return id, nil }, dbos.WithStepName(name)); err != nil {
			return nil, err
		}
	}
	return make([]byte, bench.ResultSize), nil
}
