package custom

import (
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Each turn writes the receipts in the key's record again. Past either bound, they move out.
const (
	maxLedgerReceipts = 16
	maxLedgerBytes    = 32 << 10
)

// cborPair begins a CBOR array of two. No key of a type is a pair that begins with a key of that type.
const cborPair = 0x82

var idCodec = sync.OnceValues(codec.NewKeys[string])

func receiptKey(key []byte, id string) ([]byte, error) {
	ids, err := idCodec()
	if err != nil {
		return nil, err
	}
	return ids.Append(slices.Concat([]byte{cborPair}, key), id)
}

// findReceipt returns nil if the ID has none. The key's record was read first, so
// a receipt that is not in there has its own record by now.
func (s *stored[K, S]) findReceipt(c *claim, id string) (*receipt, error) {
	if at := slices.IndexFunc(c.ledger.Receipts, func(r receipt) bool { return string(r.ID) == id }); at >= 0 {
		return &c.ledger.Receipts[at], nil
	}
	key, err := receiptKey(c.key, id)
	if err != nil {
		return nil, err
	}
	record, err := s.table.Get(s.env.Lifetime, key)
	if err != nil {
		return nil, err
	}
	found, err := s.receiptIn(&record)
	if err != nil || found == nil || found.Until <= record.Now.UnixNano() {
		return nil, err
	}
	return found, nil
}

// receiptIn returns nil for a record that is absent, or only claimed.
func (s *stored[K, S]) receiptIn(record *store.Record) (*receipt, error) {
	if record.State == messages.StateUnknown || record.State == messages.StateProcessing {
		return nil, nil
	}
	list, err := unpackReceipts(record.Args)
	if err == nil && (record.Version != receiptFormat || len(list) != 1) {
		err = errFormat(record)
	}
	if err != nil {
		return nil, s.table.Failed(storeclient.OpDecode, err)
	}
	return &list[0], nil
}

// makeRoom moves the receipts of a full ledger to records of their own.
func (s *stored[K, S]) makeRoom(c *claim) error {
	list, bytes := c.ledger.Receipts, int64(0)
	for i := range list {
		bytes += list[i].size()
	}
	if len(list) < maxLedgerReceipts && bytes < maxLedgerBytes {
		return nil
	}
	var moves errgroup.Group // Side by side, they share commits.
	for i := range list {
		moves.Go(func() error { return s.moveOut(c, &list[i]) })
	}
	if err := moves.Wait(); err != nil {
		return err
	}
	c.ledger.Receipts = nil
	return nil
}

// moveOut may be repeated, by any process. Whoever writes a receipt writes the same, so it waits for no lease.
func (s *stored[K, S]) moveOut(c *claim, r *receipt) (err error) {
	content := store.Content{
		State: messages.StateCompleted, Token: s.env.NewToken(), Node: s.env.Node, Version: receiptFormat,
		MaxAge: storeclient.ToStored(r.lifeLeft(c.record.Now.UnixNano())),
	}
	if content.Key, err = receiptKey(c.key, string(r.ID)); err != nil {
		return err
	}
	defer s.table.Forget(content.Token)
	record, err := s.table.Claim(s.env.Lifetime, content, "")
	if err != nil {
		return err
	}
	if found, err := s.receiptIn(&record); err != nil || found != nil && found.Until >= r.Until {
		return err
	}
	if content.Args, err = packReceipts([]receipt{*r}); err != nil {
		return s.table.Failed(storeclient.OpEncode, err)
	}
	if _, err = s.table.Write(s.env.Lifetime, content, record.Token); errors.Is(err, store.ErrConflict) {
		return errLostClaim
	}
	return err
}
