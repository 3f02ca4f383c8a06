package pool

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/keyactor/keyactor/internal/memsize"
	"github.com/keyactor/keyactor/messages"
)

// budget counts the bytes of one result. A zero limit is none.
type budget struct{ used, limit int64 }

func (b *budget) spend(bytes int64) error {
	if b.used += bytes; b.limit > 0 && b.used > b.limit {
		return fmt.Errorf("%w: the result takes at least %d bytes; MaxBytes is %d", messages.ErrOverloaded, b.used, b.limit)
	}
	return nil
}

// rowBytes measures all rows in one walk. A sample would miss a few large rows,
// and would multiply what the rows share.
func rowBytes[T any](rows []T) int64 {
	return memsize.Of(slices.Clip(rows)) - int64(unsafe.Sizeof(rows))
}

// indexBytes is what the blocks take beside their rows. The nodes of a tree are about half full.
func indexBytes[T any](blocks []*block[T]) (bytes int64) {
	for _, b := range blocks {
		bytes += int64(unsafe.Sizeof(*b)+2*unsafe.Sizeof(entry[T]{})) + int64(len(b.places)+4*len(b.bounds))
	}
	return bytes
}
