package storeadmin

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keyactor/keyactor/store"
)

// CheckName tells a name that no cache or tracker can have from a failure of the store.
func CheckName(name string) error {
	if name == "" || len(name) > store.MaxNameSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%.80q cannot be a name, which is 1 to %d bytes of UTF-8 without control characters", name, store.MaxNameSize)
	}
	return nil
}
