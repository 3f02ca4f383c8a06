package apitest_test

import (
	"context"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/apitest"
)

// This is a test as a user would write it. An Example function has no *testing.T.
func TestCheckoutChargesOnce(t *testing.T) {
	apitest.EveryCrash(t, func(t *testing.T, rt *api.Runtime) {
		shop := newShop(t, rt) // Your code, with a fake bank.
		_, _ = shop.Checkout(t.Context(), "order-1")
		_, err := shop.Checkout(t.Context(), "order-1") // The client's retry.
		if err != nil || shop.bank.charges != 1 {
			t.Errorf("%d charges, %v", shop.bank.charges, err)
		}
	})
}

type shop struct {
	orders *api.Tracker[int]
	bank   struct{ charges int }
}

func newShop(t *testing.T, rt *api.Runtime) *shop {
	orders, err := api.NewTracker(rt, "orders", api.TrackerOptions[int]{Resumable: true})
	if err != nil {
		t.Fatal(err)
	}
	return &shop{orders: orders}
}

func (s *shop) Checkout(ctx context.Context, order string) (api.Outcome[int], error) {
	return s.orders.Do(ctx, order, "", func(ctx context.Context) (int, error) {
		return api.Step(ctx, "charge", func(context.Context) (int, error) {
			s.bank.charges++
			return s.bank.charges, nil
		}, api.StepOptions[int]{
			Check:      func(context.Context) (int, bool, error) { return s.bank.charges, s.bank.charges > 0, nil },
			CheckAfter: time.Minute,
		})
	})
}
