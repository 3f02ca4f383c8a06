package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A transactor reads and writes a request's row in the user's transaction, where
// the batcher cannot. These give it the rules.

// Locate returns the slot of a request's row.
func Locate(name string, key []byte) (slot []byte, err error) {
	return slotOf(key), checkAddress(name, key)
}

// Standing returns the record that a row reads as. One that has expired is absent.
func Standing(row *Row, name string, key []byte, now int64) store.Record {
	row.Name, row.Key = name, key
	return row.view(now)
}

// Completed returns the row that holds a transaction's outcome from now on.
func Completed(content *store.Content, now int64) (Row, error) {
	var unfit error
	if content.Kind != store.KindRequest || content.State != messages.StateCompleted {
		unfit = fmt.Errorf("a transaction's outcome must be a completed request, and this one is %v", content.State)
	}
	if err := cmp.Or(unfit, checkContent(content)); err != nil {
		return Row{}, err
	}
	row := newRow(content)
	row.Name, row.Slot, row.CreatedAt = content.Name, slotOf(content.Key), now
	row.PruneAt = row.pruneAt()
	return row, nil
}

// Vacate removes a row if it has expired.
func Vacate(ctx context.Context, s *Store, name string, key []byte) error {
	return s.apply(ctx, newEdit(name, key, pruneRule))
}

// The most bytes in the parts of a receipt's key. With the longest name they fit an index.
const (
	maxLabelSize = 256
	maxTokenSize = 256
)

// LocateStep returns the slot of the row of a step's request.
func LocateStep(step store.Step) (slot []byte, err error) {
	if step.Token == "" {
		return nil, errors.New("the Token is empty")
	}
	return slotOf(step.Key), cmp.Or(checkAddress(step.Name, step.Key),
		checkSize("Token", len(step.Token), maxTokenSize), checkSize("Label", len(step.Label), maxLabelSize))
}

// CheckResult refuses a step's result that is too large for its receipt.
func CheckResult(result []byte) error {
	return checkSize("the step's result", len(result), store.MaxValueSize+framing)
}
