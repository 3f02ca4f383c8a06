package postgres

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

const (
	// pollInterval is how often the log is read while nobody listens.
	pollInterval = 50 * time.Millisecond
	// relistenAfter separates attempts to listen.
	relistenAfter = time.Second
	// A listening connection is pinged after this much silence, and has as long to answer.
	listenPatience = 5 * time.Second
)

var errPooled = errors.New("the connection goes through a pooler")

// watch raises the news whenever the log may have grown, until the store closes.
// A notification carries nothing but the schema's name, so a lost one only delays.
func (db *database) watch(news *sqlstore.Signal, opts Options) {
	for listen := !opts.PollOnly; db.life.Err() == nil; {
		if listen {
			listen = !errors.Is(db.listen(news), errPooled)
		}
		db.poll(news, relistenAfter)
	}
}

func (db *database) poll(news *sqlstore.Signal, duration time.Duration) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for range duration / pollInterval {
		select {
		case <-ticker.C:
			news.Raise()
		case <-db.life.Done():
			return
		}
	}
}

// listen returns when its connection fails.
func (db *database) listen(news *sqlstore.Signal) error {
	var conn *pgx.Conn
	err := db.patiently(func(ctx context.Context) error {
		pooled, err := db.pool.Acquire(ctx)
		if err != nil {
			return err
		}
		conn = pooled.Hijack()
		return subscribe(ctx, conn)
	})
	if conn != nil {
		defer hangUp(conn)
	}
	news.Raise() // For what was logged before the subscription.
	for err == nil {
		err = db.patiently(func(ctx context.Context) error {
			notice, err := conn.WaitForNotification(ctx)
			// It is nil if the pool has a handler of its own.
			if err == nil && (notice == nil || notice.Payload == string(db.schema)) {
				news.Raise()
			}
			return err
		})
		if errors.Is(err, context.DeadlineExceeded) {
			err = db.patiently(conn.Ping)
		}
	}
	return err
}

func (db *database) patiently(do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(db.life, listenPatience)
	defer cancel()
	return do(ctx)
}

// subscribe refuses a pooler. Behind one, LISTEN would succeed, and its notifications go to other clients.
func subscribe(ctx context.Context, conn *pgx.Conn) error {
	if direct, err := isDirect(ctx, conn); !direct {
		return cmp.Or(err, errPooled)
	}
	return conn.PgConn().Exec(ctx, "LISTEN keyactor").Close()
}
