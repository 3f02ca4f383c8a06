package redis

import (
	"context"
	"errors"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// Annexes implements sqlstore.Backend.
func (db *database) Annexes(ctx context.Context, name string, slots [][]byte) ([]sqlstore.Annex, error) {
	words, commands := []any{"hmget", db.keys.notes}, make([]goredis.Cmder, len(slots))
	for i, slot := range slots {
		at := address{name, slot}
		words, commands[i] = append(words, at.String()), goredis.NewStringSliceCmd(ctx, "hkeys", db.keys.receipts(at))
	}
	notes := goredis.NewSliceCmd(ctx, words...)
	if err := db.send(ctx, append(commands, notes)...); err != nil {
		return nil, err
	}
	annexes := make([]sqlstore.Annex, len(slots))
	for i, note := range notes.Val() {
		if note != nil {
			annexes[i].Note = []byte(text(note))
		}
		for _, field := range commands[i].(*goredis.StringSliceCmd).Val() {
			annexes[i].Receipts = append(annexes[i].Receipts, receiptOf(field))
		}
	}
	return annexes, nil
}

// Import implements sqlstore.Backend.
func (db *database) Import(ctx context.Context, parcels []sqlstore.Parcel) error {
	for {
		if err := db.tryImport(ctx, parcels); !errors.Is(err, errNewEpoch) {
			return err
		}
	}
}

func (db *database) tryImport(ctx context.Context, parcels []sqlstore.Parcel) error {
	wants, edits := make([]want, len(parcels)), make([]edit, 0, len(parcels))
	for i, p := range parcels {
		wants[i].address = address{p.Name, p.Slot}
	}
	var under *mark
	err := db.load(ctx, wants, func(i int, old *stored, read *reading) bool {
		if i == 0 {
			under = read.mark
		}
		p := parcels[i]
		if p.Decide(&old.Row, read.now); p.Refused() {
			return false
		}
		edits = append(edits, db.editOf(p.Target, old, read))
		db.annex(&edits[i], p)
		return true
	})
	if err != nil {
		return err
	} else if len(edits) < len(parcels) {
		return store.ErrConflict
	}
	_, refused, err := db.write(ctx, under, edits, true)
	if len(refused) > 0 {
		return store.ErrConflict
	}
	return err
}

func (db *database) annex(e *edit, p sqlstore.Parcel) {
	note := []any{"HDEL", db.keys.notes, e.at.String()}
	if len(p.Note) > 0 {
		note = []any{"HSET", db.keys.notes, e.at.String(), string(p.Note)}
	}
	if e.others = [][]any{note}; p.Action == sqlstore.Keep {
		return
	}
	receipts := db.keys.receipts(e.at)
	e.others = append(e.others, []any{"UNLINK", receipts})
	for _, r := range p.Receipts {
		e.others = append(e.others, []any{"HSET", receipts, receiptField(r), string(r.Result)})
	}
}

// Transacting implements sqlstore.Backend. No transaction runs on Redis.
func (*database) Transacting(context.Context) (bool, error) { return false, nil }

// RequestedSince implements sqlstore.Backend.
func (db *database) RequestedSince(ctx context.Context, since int64) (bool, error) {
	for name := ""; ; {
		var err error
		if name, err = db.NextName(ctx, name); err != nil || name == "" {
			return false, err
		}
		if found, err := db.requestedUnder(ctx, name, since); err != nil || found {
			return found, err
		}
	}
}

func (db *database) requestedUnder(ctx context.Context, name string, since int64) (bool, error) {
	for p := (sqlstore.Page{Name: name, Limit: sqlstore.PageRows}); ; {
		rows, now, err := db.Page(ctx, p)
		if err != nil || len(rows) == 0 {
			return false, err
		}
		for i := range rows {
			if row := &rows[i]; !isEntry(row) && since <= row.CreatedAt && row.CreatedAt <= now {
				return true, nil
			}
		}
		p.From = append(rows[len(rows)-1].Slot, 0)
	}
}
