package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// migrations[n] takes the schema from version n to n+1. A released one is never edited.
var migrations = []string{`
CREATE TABLE keyactor_schema (version INTEGER NOT NULL);
INSERT INTO keyactor_schema VALUES (0);

CREATE TABLE keyactor_records (
	id INTEGER PRIMARY KEY,
	name TEXT NOT NULL,
	slot BLOB NOT NULL, -- the key, or a digest of a long one
	kind INTEGER, state INTEGER, permanent INTEGER,
	max_age INTEGER, max_idle INTEGER, -- nanoseconds
	created_at INTEGER, last_hit INTEGER, lease_end INTEGER, prune_at INTEGER, -- Unix microseconds
	hits INTEGER, args_size INTEGER, value_size INTEGER, raw_size INTEGER, wanted INTEGER,
	token BLOB, node BLOB, owner BLOB, fingerprint BLOB, reason BLOB,
	codec BLOB, version BLOB, tags BLOB, barred BLOB,
	long_key BLOB
);
CREATE UNIQUE INDEX keyactor_by_slot ON keyactor_records (name, slot);
CREATE INDEX keyactor_claimed ON keyactor_records (name, slot) WHERE lease_end <> 0;
CREATE INDEX keyactor_halted ON keyactor_records (name, slot) WHERE state = 5;
CREATE INDEX keyactor_due ON keyactor_records (name, prune_at) WHERE prune_at <> 0;
CREATE INDEX keyactor_by_size ON keyactor_records (name, args_size + value_size) WHERE kind = 1 AND state = 3;

-- Apart from the records, so that a hit or a renewal does not rewrite a value.
CREATE TABLE keyactor_payloads (id INTEGER PRIMARY KEY, args BLOB, value BLOB);

CREATE TABLE keyactor_tags (
	name TEXT NOT NULL, tag INTEGER NOT NULL, slot BLOB NOT NULL,
	PRIMARY KEY (name, tag, slot)
) WITHOUT ROWID;

CREATE TABLE keyactor_changes (
	seq INTEGER PRIMARY KEY, logged_at INTEGER NOT NULL,
	kind INTEGER, name TEXT, key BLOB, tag BLOB, origin BLOB
);
INSERT INTO keyactor_changes (seq, logged_at) VALUES (0, CAST(unixepoch('subsec') * 1e6 AS INTEGER));
`}

// additions[n] takes the schema from n additions to n+1, and leaves its version
// alone; see [sqlstore.CheckAdditions]. A released one is never edited.
var additions = []string{`
CREATE TABLE keyactor_additions (level INTEGER NOT NULL, oldest INTEGER NOT NULL);
INSERT INTO keyactor_additions VALUES (0, 0);

CREATE TABLE keyactor_receipts (
	record INTEGER NOT NULL, -- the id in keyactor_records
	token BLOB NOT NULL, label BLOB NOT NULL,
	committed INTEGER NOT NULL, -- 0 if the step was closed first
	result BLOB
);
CREATE UNIQUE INDEX keyactor_by_step ON keyactor_receipts (record, token, label);

-- A trigger, since a version that knows no receipts also removes records.
CREATE TRIGGER keyactor_record_removed AFTER DELETE ON keyactor_records WHEN old.kind <> 1
BEGIN DELETE FROM keyactor_receipts WHERE record = old.id; END;
`}

// prepareFile changes nothing in a file that it refuses, and takes no write lock
// on one that is up to date.
func (c *conn) prepareFile(steps []string, opts Options) error {
	if _, _, err := c.schema(len(steps), opts); err != nil {
		return err
	}
	if err := c.enterWAL(); err != nil {
		return err
	}
	// This read also opens the side files of a file that has just entered WAL mode.
	version, level, err := c.schema(len(steps), opts)
	if err != nil || opts.MustExist || version == len(steps) && level >= len(additions) {
		return err
	}
	return c.transact("BEGIN IMMEDIATE", func() error { return c.migrate(steps, opts) })
}

func (c *conn) enterWAL() error {
	pages, err := c.number(brief, "PRAGMA page_count")
	if err == nil && pages == 0 {
		// Only an empty file can be told to give space back.
		err = c.script("PRAGMA auto_vacuum = INCREMENTAL")
	}
	if err != nil {
		return err
	}
	var mode []byte
	err = c.query(brief, "PRAGMA journal_mode = WAL", nil, func(values []driver.Value) bool {
		mode = asBytes(values[0])
		return true
	})
	if err == nil && string(mode) != "wal" {
		return fmt.Errorf("the file system does not support WAL mode; the journal mode stays %s", mode)
	}
	return err
}

// schema returns the version and the number of additions, or refuses them.
func (c *conn) schema(known int, opts Options) (version, level int, err error) {
	if version, err = c.highest("keyactor_schema", "version"); err != nil {
		return 0, 0, err
	}
	if err := sqlstore.CheckVersion(version, known, opts.MustExist); err != nil {
		return 0, 0, err
	}
	// The level only rises, and is read last so that it is never below oldest.
	oldest, err := c.highest("keyactor_additions", "oldest")
	if err == nil {
		level, err = c.highest("keyactor_additions", "level")
	}
	if err != nil {
		return 0, 0, err
	}
	return version, level, sqlstore.CheckAdditions(level, oldest, len(additions))
}

// highest returns 0 for a missing table, and -1 for an empty one.
func (c *conn) highest(table, column string) (int, error) {
	if exists, err := c.hasTable(table); err != nil || !exists {
		return 0, err
	}
	n, err := c.number(brief, "SELECT coalesce(max("+column+"), -1) FROM "+table)
	return int(n), err
}

// migrate reads the schema again, since another process may have got the lock first.
func (c *conn) migrate(steps []string, opts Options) error {
	version, level, err := c.schema(len(steps), opts)
	if err != nil {
		return err
	}
	for ; version < len(steps); version++ {
		if err := c.script(steps[version]); err != nil {
			return fmt.Errorf("migrating the schema to version %d: %w", version+1, err)
		}
	}
	for ; level < len(additions); level++ {
		if err := c.script(additions[level]); err != nil {
			return fmt.Errorf("making addition %d to the schema: %w", level+1, err)
		}
	}
	return c.script(fmt.Sprintf("UPDATE keyactor_schema SET version = %d; UPDATE keyactor_additions SET level = %d", version, level))
}

// needAdditions looks until it has found them, since another process may make them.
func (db *database) needAdditions(ctx context.Context) error {
	if db.complete.Load() {
		return nil
	}
	return db.read(ctx, func(c *conn) error {
		level, err := c.highest("keyactor_additions", "level")
		if err != nil {
			return err
		}
		if level < len(additions) {
			return errors.New("transactions need tables that the file lacks: open it once with this version of keyactor and without MustExist")
		}
		db.complete.Store(true)
		return nil
	})
}
