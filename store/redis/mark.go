package redis

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
)

// format is the version of the stored layout.
const format = 1

// markPattern sorts before every name. Later formats must keep its first two words.
const markPattern = "\x00format %d epoch %x"

// A mark is the first member of the index. The zero mark stands for a missing index.
type mark struct {
	text  string
	epoch uint64
}

var errForeign = errors.New("the prefix has keys that are not keyactor's, so choose another")

type noStoreError struct{}

func (noStoreError) Error() string        { return "there is no keyactor store under this prefix" }
func (noStoreError) Is(target error) bool { return target == fs.ErrNotExist }

func newerFormat(found int) error {
	return fmt.Errorf("the store has format %d, from a newer keyactor, and this one knows format %d: upgrade this program", found, format)
}

// see takes note of the mark that a script found.
func (db *database) see(text string) (*mark, error) {
	if known := db.mark.Load(); known != nil && known.text == text {
		return known, nil
	}
	m := &mark{text: text}
	if text != "" {
		var found int
		_, err := fmt.Sscanf(text, markPattern, &found, &m.epoch)
		if found > format {
			return nil, newerFormat(found)
		} else if err != nil || found != format {
			return nil, errForeign
		}
	}
	db.mark.Store(m)
	return m, nil
}

var establishScript = newScript(`
local mark = redis.call('ZRANGE', KEYS[1], 0, 0)[1]
if not mark then
	mark = ARGV[1]
	redis.call('DEL', KEYS[1]) -- A full server takes any write that follows a removal.
	redis.call('ZADD', KEYS[1], 0, mark)
end
return {mark}`, false)

// establish starts an index with a new epoch, if there is none.
func (db *database) establish(ctx context.Context) error {
	reply, err := db.eval(ctx, establishScript, []string{db.keys.index}, fmt.Sprintf(markPattern, format, rand.Uint64()|1))
	if err == nil {
		_, err = db.see(text(reply[0]))
	}
	return err
}
