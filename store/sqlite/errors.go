package sqlite

import (
	"errors"
	"fmt"
	"io/fs"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

var errReadOnly = fmt.Errorf("the file is read-only: %w", fs.ErrPermission)

// code returns SQLite's primary result code for an error, or zero.
func code(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}

func isBusy(err error) bool {
	c := code(err)
	return c == sqlite3.SQLITE_BUSY || c == sqlite3.SQLITE_PROTOCOL
}

var causes = map[int]string{
	sqlite3.SQLITE_FULL:     "the disk is full",
	sqlite3.SQLITE_IOERR:    "the disk failed, or is full",
	sqlite3.SQLITE_READONLY: "the file, its -wal or -shm file, or its folder is read-only",
	sqlite3.SQLITE_CANTOPEN: "cannot open the file or its -wal and -shm files; they and their folder must be writable",
	sqlite3.SQLITE_CORRUPT:  "the file is damaged",
	sqlite3.SQLITE_NOTADB:   "the file is damaged, or is not an SQLite database",
}

func causeOf(err error) string {
	// A process that has the old file open keeps its -shm file, which then misleads others.
	if e, ok := errors.AsType[*sqlite.Error](err); ok && e.Code() == sqlite3.SQLITE_IOERR_SHORT_READ {
		return "the file or its -wal file was cut short, removed or replaced; stop every process that has it open"
	}
	return causes[code(err)]
}

func (db *database) Explain(err error) error {
	if err == nil {
		return nil
	}
	if cause := causeOf(err); cause != "" {
		return fmt.Errorf("%s: %s: %w", db.label, cause, err)
	}
	return fmt.Errorf("%s: %w", db.label, db.blame(err))
}
