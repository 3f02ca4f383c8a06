package sqlite

import (
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/keyactor/keyactor/internal/sqlstore"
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

// prepareFile changes nothing in a file that it refuses, and takes no write lock
// on one that is up to date.
func (c *conn) prepareFile(steps []string, opts Options) error {
	version, err := c.schemaVersion(len(steps), opts)
	if err != nil {
		return err
	}
	if readOnly, err := c.raw.IsReadOnly("main"); err != nil || readOnly {
		return errors.Join(err, errReadOnly)
	}
	if err := c.enterWAL(); err != nil || version == len(steps) {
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

func (c *conn) schemaVersion(known int, opts Options) (int, error) {
	var version int64
	tables, err := c.number(brief, "SELECT count(*) FROM sqlite_schema WHERE name = 'keyactor_schema'")
	if err == nil && tables > 0 {
		version, err = c.number(brief, "SELECT coalesce(max(version), -1) FROM keyactor_schema")
	}
	if err != nil {
		return 0, err
	}
	return int(version), sqlstore.CheckVersion(int(version), known, opts.MustExist)
}

// migrate reads the version again, since another process may have got the lock first.
func (c *conn) migrate(steps []string, opts Options) error {
	version, err := c.schemaVersion(len(steps), opts)
	if err != nil {
		return err
	}
	for ; version < len(steps); version++ {
		if err := c.script(steps[version]); err != nil {
			return fmt.Errorf("migrating the schema to version %d: %w", version+1, err)
		}
	}
	_, err = c.exec("UPDATE keyactor_schema SET version = ?", int64(version))
	return err
}
