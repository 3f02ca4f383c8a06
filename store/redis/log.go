package redis

import (
	"context"
	"errors"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// The log is a stream whose IDs count from 1. Each entry is the time and a change.
const (
	// logLength is about how many entries it keeps, since they take the server's memory.
	logLength = 20_000
	// logPart is how many entries one command reads. Each may hold a key of a megabyte.
	logPart = 64
)

func encodeChanges(changes []store.Change) (encoded [][]byte) {
	for _, c := range changes {
		b := []byte{byte(c.Kind)}
		for _, text := range [...][]byte{[]byte(c.Name), c.Key, []byte(c.Tag), []byte(c.Origin)} {
			b = appendText(b, text)
		}
		encoded = append(encoded, b)
	}
	return encoded
}

func decodeLogged(message goredis.XMessage) (entry sqlstore.Logged, err error) {
	logged, ours := message.Values[""]
	if !ours {
		return entry, errForeign
	}
	d := decoder{rest: []byte(text(logged))}
	if entry.At = d.fixed(); len(d.rest) > 0 { // The entry that begins a log has no change.
		entry.Change = store.Change{Kind: store.ChangeKind(d.take(1)[0]), Name: string(d.text()), Key: d.text(), Tag: string(d.text()), Origin: string(d.text())}
	}
	if entry.Seq, err = strconv.ParseInt(strings.TrimSuffix(message.ID, "-0"), 10, 64); err != nil || d.short {
		return entry, errors.New("the log of changes is damaged: delete its key, and it begins again")
	}
	return entry, nil
}

func (db *database) readLog(ctx context.Context, command string, from, to any, count int) (entries []sqlstore.Logged, err error) {
	messages, err := ask(ctx, db, goredis.NewXMessageSliceCmd(ctx, command, db.keys.log, from, to, "count", count))
	entries = make([]sqlstore.Logged, len(messages))
	for i := 0; err == nil && i < len(messages); i++ {
		entries[i], err = decodeLogged(messages[i])
	}
	return entries, err
}

// Log implements sqlstore.Backend. Each part begins with the last entry of the one
// before, which shows that the log was neither trimmed nor lost in between.
func (db *database) Log(ctx context.Context, from int64) ([]sqlstore.Logged, error) {
	var entries []sqlstore.Logged
	for weight := 0; ; {
		part, err := db.readLog(ctx, "xrange", from, "+", logPart)
		if err != nil {
			return nil, err
		}
		ended := len(part) < logPart
		if n := len(entries); n > 0 {
			if len(part) == 0 || part[0].Seq != from || part[0].At != entries[n-1].At {
				return nil, store.ErrGap
			}
			part = part[1:]
		}
		for _, entry := range part {
			if entries, from = append(entries, entry), entry.Seq; len(entries) > 1 {
				weight += entry.Weight()
			}
		}
		if ended || len(entries) >= sqlstore.PageRows || weight >= sqlstore.PageBytes {
			return entries, nil
		}
	}
}

var beginLogScript = newScript(`
if redis.call('XLEN', KEYS[1]) == 0 then
	local time = redis.call('TIME')
	redis.call('DEL', KEYS[1]) -- A stream that was emptied remembers its last ID.
	redis.call('XADD', KEYS[1], '1-0', '', struct.pack('>I8', time[1] * 1e6 + time[2]))
end
return {}`, false)

// LogHead implements sqlstore.Backend. It begins a log where there is none.
func (db *database) LogHead(ctx context.Context) (sqlstore.Logged, error) {
	for {
		last, err := db.readLog(ctx, "xrevrange", "+", "-", 1)
		if err != nil {
			return sqlstore.Logged{}, err
		} else if len(last) > 0 {
			return last[0], nil
		}
		if _, err := db.eval(ctx, beginLogScript, []string{db.keys.log}); err != nil {
			return sqlstore.Logged{}, err
		}
	}
}

// trimScript spares a log that has begun again, since trimming could leave that empty.
var trimScript = newScript(`
if redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1])[1] then
	redis.call('XTRIM', KEYS[1], 'MINID', ARGV[1])
end
return {}`, false)

// trimLog removes some of the entries whose successor is older than sqlstore.LogRetention.
func (db *database) trimLog(ctx context.Context) (more bool, err error) {
	read, err := db.fetch(ctx, nil)
	if err != nil {
		return false, err
	}
	oldest, err := db.readLog(ctx, "xrange", "-", "+", logPart)
	if err != nil {
		return false, err
	}
	first := 0
	for first+1 < len(oldest) && oldest[first+1].At < read.now-sqlstore.LogRetention.Microseconds() {
		first++
	}
	if first > 0 {
		_, err = db.eval(ctx, trimScript, []string{db.keys.log}, oldest[first].Seq)
	}
	return first == logPart-1, err
}
