package sqlstore

import "fmt"

// CheckVersion refuses a schema that this release does not know.
func CheckVersion(found, known int) error {
	switch {
	case found > known:
		return fmt.Errorf("the schema has version %d, from a newer keyactor, and this one knows up to version %d: upgrade this program", found, known)
	case found < 0:
		return fmt.Errorf("the schema is damaged: its version is %d", found)
	}
	return nil
}
