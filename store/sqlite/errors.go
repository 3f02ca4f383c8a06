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
	sqlite3.SQLITE_READONLY: "the file or its folder is read-only",
	sqlite3.SQLITE_CANTOPEN: "cannot open the file or its -wal and -shm files; they and their folder must be writable",
	sqlite3.SQLITE_CORRUPT:  "the file is damaged",
	sqlite3.SQLITE_NOTADB:   "the file is damaged, or is not an SQLite database",
}

func (db *database) Explain(err error) error {
	if cause, ok := causes[code(err)]; ok {
		return fmt.Errorf("%s: %s: %w", db.label, cause, err)
	}
	return fmt.Errorf("%s: %w", db.label, err)
}
