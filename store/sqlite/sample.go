package sqlite

import (
	"context"
	"database/sql/driver"
	"math/rand/v2"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// sampleRows scatters the IDs over 32 bits with the golden ratio, and takes the
// rows that land below a bound. Only those are read; the rest is the index alone.
// The same rows come back each time, so a live chart does not flicker.
var sampleRows = selectHead + ` FROM keyactor_records r INDEXED BY keyactor_by_slot
	WHERE name = ? AND ((id & 0x7FFFFFFF) * 2654435769) & 0xFFFFFFFF < ?`

func (db *database) Sample(ctx context.Context, name string, n int) (rows []sqlstore.Row, total, at int64, err error) {
	err = db.read(ctx, func(c *conn) error {
		rows, at = nil, now()
		return c.transact("BEGIN", func() (err error) {
			total, err = c.number(ctx, "SELECT count(*) FROM keyactor_records INDEXED BY keyactor_by_slot WHERE name = ?", name)
			if err != nil || total == 0 {
				return err
			}
			// A few too many, so that chance seldom leaves the sample short.
			bound := int64(min((1.05*float64(n)+10)/float64(total), 1) * (1 << 32))
			return c.query(ctx, sampleRows, []driver.Value{name, bound}, func(values []driver.Value) bool {
				rows = append(rows, sqlstore.Row{Name: name})
				scanHead(&rows[len(rows)-1], values)
				return true
			})
		})
	})
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] })
	return rows[:min(n, len(rows))], total, at, err
}
