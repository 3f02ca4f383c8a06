package pool

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
)

type row struct {
	Group string
	Rank  int
	// Serial is no part of the sort key.
	Serial int
}

func rowKey(r row) (string, error) {
	return fmt.Sprintf("g%x %08d", r.Group, 99_999_999-r.Rank), nil
}

var byRowKey = Terms[row]{SortKey: rowKey}

func blocksOf(p *Pool[row], rows []row) []*block[row] {
	keys, _ := keysOf(context.Background(), rows, rowKey, budget{})
	return cut(rows, keys, rank(keys), &p.config)
}

func appendPlace(dst []byte, key string, equalsBefore int) []byte {
	return binary.BigEndian.AppendUint16(append(dst, key...), uint16(equalsBefore))
}

// startPool starts a pool that has no limits and sweeps only when asked, unless adjust says otherwise.
func startPool(t *testing.T, tables int, adjust ...func(*Config)) *Pool[row] {
	config := Config{
		Name: "rows", AppendPlace: appendPlace, Tables: tables,
		SweepInterval: time.Hour, MaxRows: math.MaxInt64, MaxResults: math.MaxInt64, MaxBytes: math.MaxInt64,
	}
	for _, change := range adjust {
		change(&config)
	}
	env := engine.New(nil, nil, "test", time.Second)
	p := Start[row](env, config)
	t.Cleanup(func() {
		env.EndLifetime()
		p.Stop()
		env.Events.Close(context.Background())
		_ = env.AwaitWorkers(context.Background())
	})
	return p
}

// sortedRows returns rows in sort order, which the serial tells from those of other results.
func sortedRows(count, serial int) []row {
	rows := make([]row, count)
	for i := range rows {
		rows[i] = row{Rank: count - i, Serial: serial}
	}
	return rows
}

func mustStore(t *testing.T, p *Pool[row], rows []row) *Result[row] {
	t.Helper()
	result, err := p.Store(t.Context(), rows, byRowKey)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func mustSweep(t *testing.T, p *Pool[row]) {
	t.Helper()
	if err := p.Sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func wantRows(t *testing.T, result *Result[row], want []row) {
	t.Helper()
	if got := result.Read(0, result.Len()).Rows; !slices.Equal(got, want) {
		t.Errorf("read %d rows that are not the %d stored", len(got), len(want))
	}
}

// wantHeld checks the figures, and that the tables bear them out.
func wantHeld(t *testing.T, p *Pool[row], results, rows int64) {
	t.Helper()
	var inTables int64
	for i := range p.tables {
		p.tables[i].current.Load().Scan(func(e entry[row]) bool {
			inTables += int64(len(e.block.rows))
			return true
		})
	}
	if s := p.Stats(); s.Results != results || s.Rows != rows || inTables != rows || (s.Bytes == 0) != (rows == 0) {
		t.Errorf("got %+v and %d rows in the tables; want %d results and %d rows", s, inTables, results, rows)
	}
}
