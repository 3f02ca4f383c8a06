package sqlite

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"
)

func TestNewerSchemaIsRefused(t *testing.T) {
	path := closedFile(t)
	must(t, outside(t, path, "UPDATE keyactor_schema SET version = 99").Close())
	_ = wantRefused(t, path, Options{}, "version 99, from a newer keyactor")
}

func TestMigrationIsAllOrNothing(t *testing.T) {
	path := closedFile(t)
	upgrade := func(opts Options, steps ...string) error {
		c, err := connect(path)
		must(t, err)
		return errors.Join(c.prepareFile(slices.Concat(migrations, steps), opts), c.close())
	}
	const addColumn = "ALTER TABLE keyactor_records ADD COLUMN extra DEFAULT 7"
	wantError(t, upgrade(Options{}, addColumn, "NONSENSE"), "migrating the schema")
	// The command must not migrate a file under a service of the release before.
	wantError(t, upgrade(Options{MustExist: true}, addColumn), "has version 1, and this program needs version 2")
	wantStored(t, open(t, path), "kept", true)

	must(t, upgrade(Options{}, addColumn))
	must(t, upgrade(Options{}, addColumn))
	wantAnswer(t, outside(t, path, ""), "SELECT extra FROM keyactor_records", "7")
}

// releasedFile has the schema that the first release makes.
func releasedFile(t *testing.T) string {
	path := newPath(t)
	must(t, outside(t, path, "PRAGMA journal_mode = WAL;"+migrations[0]+"UPDATE keyactor_schema SET version = 1").Close())
	return path
}

func openExisting(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(t.Context(), path, Options{MustExist: true})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func TestLookingAtAReleasedFileChangesNothing(t *testing.T) {
	path := releasedFile(t)
	before, err := os.ReadFile(path)
	must(t, err)
	s := openExisting(t, path)
	wantStored(t, s, "k", false)
	must(t, s.Close())
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the file was changed (%v)", err)
	}
}

func TestOnlyTransactionsNeedTheAdditions(t *testing.T) {
	path := releasedFile(t)
	s, db := openExisting(t, path), application(t, path)
	set(t, s, "k", 1)
	step, transactor := hold(t, s, "held", "t"), s.SQL(db)
	_, _, closing := s.CloseStep(t.Context(), step)
	for _, err := range []error{closing, transactor.Serves(t.Context(), s), transact(t.Context(), transactor, "id", ordering("early"))} {
		wantError(t, err, "open it once with this version of keyactor and without MustExist")
	}

	wantStored(t, open(t, path), "k", true)
	must(t, runStep(t.Context(), transactor, step, ordering("tea")))
	wantOrders(t, db, "tea")
	wantAnswer(t, db, "SELECT format('%d %d %d', version, level, oldest) FROM keyactor_schema, keyactor_additions", "1 1 0")
}

func TestNewerAdditionsAreRefusedOnlyIfRequired(t *testing.T) {
	path := closedFile(t)
	must(t, outside(t, path, "UPDATE keyactor_additions SET level = 99, oldest = 1").Close())
	must(t, open(t, path).Close())
	db := outside(t, path, "UPDATE keyactor_additions SET oldest = 98")
	wantAnswer(t, db, "SELECT level FROM keyactor_additions", "99")
	must(t, db.Close())
	for _, opts := range []Options{{}, {MustExist: true}} {
		_ = wantRefused(t, path, opts, "requires addition 98, from a newer keyactor")
	}
}

func TestDamagedAdditionsAreRefused(t *testing.T) {
	for _, damage := range []string{"DELETE FROM keyactor_additions", "UPDATE keyactor_additions SET oldest = level + 1"} {
		path := closedFile(t)
		must(t, outside(t, path, damage).Close())
		_ = wantRefused(t, path, Options{}, "the schema is damaged")
	}
}
