package stores

import (
	"context"
	"database/sql"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/redis"
	"github.com/keyactor/keyactor/store/sqlite"
)

var _ = func(ctx context.Context) (*sqlite.Store, error) {
	records, err := sqlite.Open(ctx, "app.db", sqlite.Options{})
	return records, err
}

var _ = func() (*sql.DB, error) {
	db, err := sql.Open("sqlite", "app.db?_pragma=busy_timeout(30000)&_txlock=immediate")
	return db, err
}

var _ = func(ctx context.Context) (*postgres.Store, error) {
	records, err := postgres.Open(ctx, "postgres://app:secret@db.example/shop?schema=billing", postgres.Options{})
	return records, err
}

var _ = func(ctx context.Context, pool *pgxpool.Pool) (*postgres.Store, error) {
	records, err := postgres.New(ctx, pool, postgres.Options{Schema: "billing"})
	return records, err
}

var _ = func() (string, error) {
	script, err := postgres.MigrationSQL("billing", 0) // Version 0 has no tables.
	return script, err
}

var _ = func(ctx context.Context) (*redis.Store, error) {
	records, err := redis.Open(ctx, "redis://app:secret@cache.example:6379/0?prefix=shop:", redis.Options{})
	return records, err
}
