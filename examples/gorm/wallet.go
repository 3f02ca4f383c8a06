package main

import (
	"context"
	"database/sql"
	"fmt"

	"gorm.io/gorm"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store"
)

type account struct {
	Name  string `gorm:"primaryKey"`
	Cents int64
}

type payment struct {
	ID      int64
	Account string
	Cents   int64
}

// receipt is what a payment's retries get too. A refusal is a value, as an error would free the ID.
type receipt struct {
	Payment int64
	Refused bool
}

type wallet struct {
	db         *gorm.DB
	payments   *api.Tracker[receipt]
	transactor store.Transactor[*sql.Tx]
}

// pay takes money from an account once for each ID. Its two writes commit together with its receipt.
func (w *wallet) pay(ctx context.Context, id, name string, cents int64) (api.Outcome[receipt], error) {
	fingerprint := fmt.Sprintf("%d from %q", cents, name)
	return api.Transact(ctx, w.payments, w.transactor, id, fingerprint, func(ctx context.Context, tx *sql.Tx) (receipt, error) {
		db := inTx(ctx, w.db, tx)
		debit := db.Model(&account{}).Where("name = ? AND cents >= ?", name, cents).Update("cents", gorm.Expr("cents - ?", cents))
		if debit.Error != nil {
			return receipt{}, debit.Error
		} else if debit.RowsAffected == 0 {
			return receipt{Refused: true}, nil
		}
		p := payment{Account: name, Cents: cents}
		err := db.Create(&p).Error
		return receipt{Payment: p.ID}, err
	})
}

// inTx returns a session whose queries run in tx. WithContext copies the statement, so db is unchanged.
func inTx(ctx context.Context, db *gorm.DB, tx *sql.Tx) *gorm.DB {
	session := db.WithContext(ctx)
	session.Statement.ConnPool = tx
	return session
}
