package adapters_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"

	"github.com/keyactor/keyactor/adapters/idemfiber"
	"github.com/keyactor/keyactor/adapters/idemgin"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
)

// everyRouterContext serves a handler that is given its router's own context, in which "user" is set.
func everyRouterContext(t *testing.T, test func(t *testing.T, serve func(*idempotency.Middleware, func(context.Context) string) site)) {
	for _, fallback := range []bool{false, true} {
		t.Run(fmt.Sprint("gin, fallback ", fallback), func(t *testing.T) {
			test(t, func(once *idempotency.Middleware, handle func(context.Context) string) site {
				engine := gin.New()
				engine.ContextWithFallback = fallback
				engine.POST("/:name", idemgin.Middleware(once), func(c *gin.Context) {
					c.Set("user", c.Param("name"))
					c.String(200, handle(c))
				})
				return serve(t, engine)
			})
		})
	}
	t.Run("fiber", func(t *testing.T) {
		test(t, func(once *idempotency.Middleware, handle func(context.Context) string) site {
			return plainFiber(t, idemfiber.Middleware(once), func(c *fiber.Ctx) error {
				c.Locals("user", c.Params("name"))
				return c.SendString(handle(c.Context()))
			})
		})
	})
}

func TestARoutersContextNamesHaltsAndReleases(t *testing.T) {
	everyRouterContext(t, func(t *testing.T, serve func(*idempotency.Middleware, func(context.Context) string) site) {
		s := serve(newOnce(idempotency.Options{Optional: true}), func(ctx context.Context) string {
			switch ctx.Value("user") {
			case "halt":
				idempotency.Halt(ctx, "the bank timed out")
			case "release":
				idempotency.Release(ctx)
			}
			return idempotency.Key(ctx)
		})
		s.twice("/halt", unknown)
		s.twice("/key", "200 /key")
		equal(t, "an unprotected request on a reused context", s.post("/halt", "").String(), "200")
		s.post("/release", "k")
		equal(t, "a released request is replayed", s.post("/release", "k").replayed(), false)
	})
}

func TestARoutersContextRunsSteps(t *testing.T) {
	db := must(sql.Open("sqlite", sharedPath))
	defer db.Close()
	everyRouterContext(t, func(t *testing.T, serve func(*idempotency.Middleware, func(context.Context) string) site) {
		var runs [2]int
		s := serve(newOnce(idempotency.Options{Resumable: true, Store: sharedFile}), func(ctx context.Context) string {
			user, _ := api.TxStep(ctx, sharedFile.SQL(db), "reserve", func(ctx context.Context, _ *sql.Tx) (string, error) {
				runs[0]++
				return fmt.Sprint(ctx.Value("user"), " ", idempotency.Key(ctx), " ", len(api.StepKey(ctx))), nil
			})
			ctx, cancel := context.WithTimeout(ctx, time.Hour)
			defer cancel()
			_, _ = api.Step(ctx, "charge", func(ctx context.Context) (int, error) {
				if _, bounded := ctx.Deadline(); !bounded {
					t.Error("the step has lost its caller's deadline")
				}
				if runs[1]++; runs[1] == 1 {
					cancel()
					<-ctx.Done()
				}
				return 0, ctx.Err()
			}, api.StepOptions[int]{Repeatable: true})
			return user
		})
		equal(t, "the first answer", s.post("/ada", "k").String(), "503 interrupted")
		equal(t, "the second answer", s.post("/ada", "k").String(), "200 ada k 32")
		equal(t, "the runs", runs, [2]int{1, 2})
	})
}

func TestAStepInARoutersContextEndsWithItsClaim(t *testing.T) {
	everyRouterContext(t, func(t *testing.T, serve func(*idempotency.Middleware, func(context.Context) string) site) {
		once := newOnce(idempotency.Options{Resumable: true})
		serve(once, func(ctx context.Context) string {
			_, err := api.Step(ctx, "charge", func(ctx context.Context) (int, error) {
				must(0, once.Tracker().Halt(t.Context(), idempotency.ID(alice, "/hang"), ""))
				<-ctx.Done()
				return 0, ctx.Err()
			}, api.StepOptions[int]{})
			return fmt.Sprint(err)
		}).twice("/hang", unknown)
	})
}

func TestWorkThatOutlivesARoutersContextReachesNoOtherRequest(t *testing.T) {
	everyRouterContext(t, func(t *testing.T, serve func(*idempotency.Middleware, func(context.Context) string) site) {
		if strings.HasSuffix(t.Name(), "fallback_true") {
			return // gin itself then passes every key on to its current request.
		}
		other := must(api.NewTracker(sharedRuntime, fmt.Sprint("other-", names.Add(1)), api.TrackerOptions[int]{}))
		kept := make(chan context.Context, 1)
		s := serve(newOnce(idempotency.Options{Resumable: true}), func(ctx context.Context) string {
			if ctx.Value("user") == "second" {
				earlier := <-kept
				idempotency.Halt(earlier, "too late")
				return idempotency.Key(earlier)
			}
			_, err := other.Do(ctx, "id", "", func(ctx context.Context) (int, error) {
				kept <- ctx
				return api.Step(ctx, "foreign", func(context.Context) (int, error) { return 0, nil }, api.StepOptions[int]{})
			})
			return fmt.Sprint(errors.Is(err, api.ErrInvalid))
		})
		s.twice("/first", "200 true")
		s.twice("/second", "200 /first")
	})
}
