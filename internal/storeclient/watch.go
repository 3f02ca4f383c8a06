package storeclient

import (
	"context"
	"time"

	"github.com/keyactor/keyactor/store"
)

const century = 100 * 365 * 24 * time.Hour

// ClaimForGood makes sure that the key has a claim which needs no renewal and is
// never pruned. It returns that claim's token, whoever made it.
func (t *Table) ClaimForGood(ctx context.Context, key []byte) (token string, err error) {
	claim := store.Claim{Content: t.own(store.Content{Key: key, Token: t.env.NewToken(), Node: t.env.Node}), Lease: century}
	err = t.call(ctx, "claim", t.env.StoreTimeout, func(ctx context.Context) error {
		record, err := t.store.Claim(ctx, claim)
		token = record.Token
		return err
	})
	return token, err
}
