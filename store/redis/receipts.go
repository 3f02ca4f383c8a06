package redis

import (
	"context"
	"errors"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// A request's receipts are a hash. A field is all of a receipt but its result.
func receiptField(r store.Receipt) string {
	field := appendText(appendText(nil, []byte(r.Token)), []byte(r.Label))
	if r.Committed {
		field = append(field, 1)
	}
	return string(field)
}

func receiptOf(field string) store.Receipt {
	d := decoder{rest: []byte(field)}
	token, label := d.text(), d.text()
	return store.Receipt{Token: string(token), Label: string(label), Committed: len(d.rest) > 0}
}

// Receipt implements [store.Receipts]. No step commits on Redis, so the store has
// only the receipts that "keyactor copy" has brought from another.
func (s *Store) Receipt(ctx context.Context, step store.Step) (result []byte, committed bool, err error) {
	slot, err := sqlstore.LocateStep(step)
	if err != nil {
		return nil, false, s.db.Explain(err)
	}
	field := receiptField(store.Receipt{Token: step.Token, Label: step.Label, Committed: true})
	found, err := ask(ctx, s.db, goredis.NewStringCmd(ctx, "hget", s.db.keys.receipts(address{step.Name, slot}), field))
	if errors.Is(err, goredis.Nil) {
		return nil, false, nil
	}
	return []byte(found), err == nil, s.db.Explain(err)
}

// CloseStep implements [store.Receipts]. It is Receipt, whose answer is always final here.
func (s *Store) CloseStep(ctx context.Context, step store.Step) (result []byte, committed bool, err error) {
	return s.Receipt(ctx, step)
}
