package custom

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// A record's Version says what it holds. Its Args, if any, are a payload with a list of receipts.
const (
	// stateFormat has the state in Value, and the key's latest receipts.
	stateFormat = "state/1"
	// statelessFormat has only receipts, since the state was deleted or has expired.
	statelessFormat = "deleted/1"
	// receiptFormat has one older receipt, under the pair of the key and the ID.
	receiptFormat = "reply/1"
)

// ledger is what a key's record holds besides the state.
type ledger struct {
	Stateless bool
	Receipts  []receipt
}

var receiptCodec = sync.OnceValues(codec.NewValues[[]receipt])

// readLedger fails on a record that it does not understand: to call that a new key would lose its state.
func readLedger(record *store.Record, ownCodec string) (_ *ledger, err error) {
	l := &ledger{Stateless: record.Version != stateFormat}
	switch {
	case record.State == messages.StateProcessing:
		return l, nil // No turn has been saved yet.
	case record.State != messages.StateCompleted || l.Stateless && record.Version != statelessFormat:
		return nil, errFormat(record)
	case !l.Stateless && record.Codec != ownCodec:
		// Another codec's bytes may well decode, to a wrong value.
		return nil, fmt.Errorf("the state was stored with the codec %.40q, and these actors have %q", record.Codec, ownCodec)
	}
	l.Receipts, err = unpackReceipts(record.Args)
	return l, err
}

func errFormat(record *store.Record) error {
	return fmt.Errorf("the record is %v with the format %.40q, so it is damaged or needs a newer version of keyactor", record.State, record.Version)
}

// forget drops the receipts whose time is over.
func (l *ledger) forget(now time.Time) {
	l.Receipts = slices.DeleteFunc(l.Receipts, func(r receipt) bool { return r.Until <= now.UnixNano() })
}

func (r *receipt) lifeLeft(now int64) time.Duration {
	if r.Until == engine.Never {
		return engine.Never
	}
	return time.Duration(r.Until - now)
}

func packReceipts(list []receipt) ([]byte, error) {
	values, err := receiptCodec()
	if err != nil || len(list) == 0 {
		return nil, err
	}
	raw, err := values.Marshal(list)
	if err != nil {
		return nil, err
	}
	return payload.Pack(raw)
}

func unpackReceipts(packed []byte) ([]receipt, error) {
	values, err := receiptCodec()
	if err != nil || len(packed) == 0 {
		return nil, err
	}
	raw, err := payload.Unpack(packed)
	if err != nil {
		return nil, err
	}
	return values.Unmarshal(raw)
}
