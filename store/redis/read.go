package redis

import (
	"context"
	_ "embed"
	"runtime"
	"slices"
	"sync"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

//go:embed read.lua
var readSource string

var readScript = newScript(readSource, false)

// A want is a record to read, whole or only its head.
type want struct {
	address
	whole bool
}

// A reading is what the server had at one moment.
type reading struct {
	now     int64
	mark    *mark
	records []any
}

// fetch reads the wanted records in order, and stops early at sqlstore.PageBytes.
func (db *database) fetch(ctx context.Context, wants []want) (reading, error) {
	keys, letters := make([]string, 1+len(wants)), make([]byte, len(wants))
	keys[0] = db.keys.index
	for i, w := range wants {
		if keys[1+i], letters[i] = db.keys.record(w.address), 'h'; w.whole {
			letters[i] = 'w'
		}
	}
	reply, err := db.eval(ctx, readScript, keys, sqlstore.PageBytes, letters)
	if err != nil {
		return reading{}, err
	}
	mark, err := db.see(text(reply[1]))
	return reading{number(reply[0]), mark, reply[2:]}, err
}

// load is fetch for any number of records. It returns them all, unless visit returns false.
func (db *database) load(ctx context.Context, wants []want, visit func(i int, s *stored, r *reading) bool) error {
	for done := 0; done < len(wants); {
		read, err := db.fetch(ctx, wants[done:min(done+sqlstore.PageRows, len(wants))])
		if err != nil {
			return err
		}
		decoded := make([]stored, len(read.records))
		for i, record := range read.records {
			if err := decoded[i].decode(wants[done].address, text(record), wants[done].whole, read.mark.epoch); err != nil {
				return sqlstore.RolledBack{Err: err}
			}
			if !visit(done, &decoded[i], &read) {
				return nil
			}
			done++
		}
	}
	return nil
}

// readQueue lets reads share round trips. It never waits for a batch to fill: what
// arrives during one round trip goes into the next.
type readQueue struct {
	mu      sync.Mutex
	batches []*readBatch
	lanes   int
}

// A readBatch runs for as long as one of its callers waits.
type readBatch struct {
	// The queue's mutex guards these two.
	wants   []want
	waiting int

	ctx    context.Context
	cancel context.CancelFunc
	// The rest is set when done is closed.
	done     chan struct{}
	readings []reading
	err      error
}

// Read implements sqlstore.Backend.
func (db *database) Read(ctx context.Context, name string, slot []byte) (sqlstore.Row, int64, error) {
	if err := ctx.Err(); err != nil {
		return sqlstore.Row{}, 0, err
	}
	at := address{name, slot}
	batch, place := db.join(want{at, true})
	select {
	case <-batch.done:
	case <-ctx.Done():
		db.reads.leave(batch)
		return sqlstore.Row{}, 0, ctx.Err()
	}
	for _, read := range batch.readings {
		if place < len(read.records) {
			var s stored
			err := s.decode(at, text(read.records[place]), true, read.mark.epoch)
			return s.Row, read.now, err
		}
		place -= len(read.records)
	}
	return sqlstore.Row{}, 0, batch.err
}

func (db *database) join(w want) (batch *readBatch, place int) {
	q := &db.reads
	q.mu.Lock()
	defer q.mu.Unlock()
	if n := len(q.batches); n > 0 && len(q.batches[n-1].wants) < sqlstore.PageRows {
		batch = q.batches[n-1]
	} else {
		batch = &readBatch{done: make(chan struct{})}
		batch.ctx, batch.cancel = context.WithCancel(context.Background())
		q.batches = append(q.batches, batch)
		if q.lanes < lanes {
			q.lanes++
			go db.serveReads()
		}
	}
	batch.wants, batch.waiting = append(batch.wants, w), batch.waiting+1
	return batch, len(batch.wants) - 1
}

func (q *readQueue) leave(batch *readBatch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if batch.waiting--; batch.waiting == 0 {
		q.batches = slices.DeleteFunc(q.batches, func(queued *readBatch) bool { return queued == batch })
		batch.cancel()
	}
}

// next ends the lane if no batch is left.
func (q *readQueue) next() (batch *readBatch) {
	runtime.Gosched() // Callers that the last batch woke may be about to come back.
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.batches) == 0 {
		q.lanes--
		return nil
	}
	batch = q.batches[0]
	q.batches = slices.Delete(q.batches, 0, 1)
	return batch
}

func (db *database) serveReads() {
	for batch := db.reads.next(); batch != nil; batch = db.reads.next() {
		for rest := batch.wants; len(rest) > 0 && batch.err == nil; {
			var read reading
			if read, batch.err = db.fetch(batch.ctx, rest); batch.err == nil {
				batch.readings, rest = append(batch.readings, read), rest[len(read.records):]
			}
		}
		batch.cancel()
		close(batch.done)
	}
}
