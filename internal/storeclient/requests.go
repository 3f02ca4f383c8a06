package storeclient

import (
	"context"

	"github.com/keyactor/keyactor/internal/request"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// CanHold reports whether the store is a [store.Holder].
func (t *Table) CanHold() bool {
	_, ok := t.store.(store.Holder)
	return ok
}

// Hold claims a request, saves its progress or takes it over, as [store.Holder]
// says. A claim that is won is renewed until Forget.
func (t *Table) Hold(ctx context.Context, content store.Content, over string) (record store.Record, held bool, err error) {
	claims := over != content.Token
	if claims {
		t.leases.add(content.Token, content.Key)
	}
	err = t.call(ctx, "claim", t.writeTimeout(&content), func(ctx context.Context) (err error) {
		record, err = t.store.(store.Holder).Hold(ctx, store.Claim{Content: t.own(content), Over: over, Lease: t.leases.length})
		return err
	})
	if held = err == nil && record.Token == content.Token && record.State == messages.StateProcessing; claims && !held {
		t.Forget(content.Token)
	}
	return record, held, t.checkKind(&record, err)
}

// WriteOverLapsed is a Write over a claim, unless that was renewed after it was read.
func (t *Table) WriteOverLapsed(ctx context.Context, content store.Content, read *store.Record) (store.Record, error) {
	return t.write(ctx, store.Write{
		Content: content, IfToken: read.Token, IfStates: []messages.State{messages.StateProcessing}, IfLeaseEnd: read.LeaseEnd,
	})
}

// ProbeWrites finds out whether the store takes writes, for Recovering. A full or
// read-only store answers reads, so nothing else would show that nobody can renew.
// One goroutine calls it. The probe removes a cache's entry, which a tracker's
// name never has, and the store logs that all the same.
func (t *Table) ProbeWrites(ctx context.Context) {
	began := t.env.Now()
	t.writeOutages.callBegan(began)
	_, err := t.Delete(ctx, []byte("probe"), "")
	t.writeOutages.callEnded(began, t.env.Now(), err != nil)
}

// Receipts bounds each answer that source gives about a request. It accepts a nil
// table, whose requests have no steps in transactions.
func (t *Table) Receipts(ctx context.Context, id string, source func(context.Context, store.Store, string, string) request.Receipts) request.Receipts {
	return func(step *request.Step) (result []byte, committed bool, err error) {
		err = t.call(ctx, "look up a step", t.env.StoreTimeout, func(ctx context.Context) (err error) {
			result, committed, err = source(ctx, t.store, t.name, id)(step)
			return err
		})
		return result, committed, err
	}
}

// Check refuses a record that was read past the table, if it is of the other kind.
func (t *Table) Check(record *store.Record) error { return t.checkKind(record, nil) }

// Held lists the claims that this process is renewing.
func (t *Table) Held() []store.Held { return t.leases.list() }
