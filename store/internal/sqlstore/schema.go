package sqlstore

import (
	"fmt"
	"io/fs"
)

// CheckVersion refuses a schema that this release does not know, and with
// mustExist also one that would have to be created or migrated.
func CheckVersion(found, known int, mustExist bool) error {
	switch {
	case found > known:
		return fmt.Errorf("the schema has version %d, from a newer keyactor, and this one knows up to version %d: upgrade this program", found, known)
	case found < 0:
		return fmt.Errorf("the schema is damaged: its version is %d", found)
	case mustExist && found == 0:
		return noTablesError{}
	case mustExist && found < known:
		return fmt.Errorf("the schema has version %d, and this program needs version %d: migrate it first", found, known)
	}
	return nil
}

type noTablesError struct{}

func (noTablesError) Error() string        { return "there are no keyactor tables" }
func (noTablesError) Is(target error) bool { return target == fs.ErrNotExist }

// CheckAdditions refuses a schema whose additions this release must not ignore.
//
// The first release refuses any version but 1, so what is added beside its tables
// is counted apart: level is how many additions the schema has, and oldest is how
// many a program must know to open it.
func CheckAdditions(level, oldest, known int) error {
	switch {
	case level < 0 || oldest > level:
		return fmt.Errorf("the schema is damaged: it has %d additions, of which %d are required", level, oldest)
	case oldest > known:
		return fmt.Errorf("the schema requires addition %d, from a newer keyactor, and this one knows up to addition %d: upgrade this program", oldest, known)
	}
	return nil
}
