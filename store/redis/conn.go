package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store/internal/sqlstore"
)

// send runs the commands in one round trip. go-redis goes on reading when a context
// ends, so send leaves the commands behind: after an error they must not be looked at.
func (db *database) send(ctx context.Context, commands ...goredis.Cmder) error {
	if db.life.Err() != nil {
		return sqlstore.ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		pipeline := db.client.Pipeline()
		_ = pipeline.BatchProcess(ctx, commands...) // It only queues them.
		_, err := pipeline.Exec(ctx)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-db.life.Done():
		return sqlstore.ErrClosed
	}
}

// ask returns the result of one command.
func ask[T any](ctx context.Context, db *database, command interface {
	goredis.Cmder
	Val() T
}) (result T, err error) {
	if err := db.send(ctx, command); err != nil {
		return result, err
	}
	return command.Val(), nil
}

// answered reports whether an error came from the server, and not from the way there.
func answered(err error) bool {
	_, ok := errors.AsType[goredis.Error](err)
	return ok
}

const serverFull = "OOM command not allowed"

// says looks at the whole of a server's error, since Redis 6 puts words before a script's.
func says(err error, words string) bool { return answered(err) && strings.Contains(err.Error(), words) }

// A script returns a list.
type script struct {
	source, hash string
	// once keeps go-redis from sending it again when the answer is lost.
	once bool
}

func newScript(source string, once bool) script {
	return script{source, goredis.NewScript(source).Hash(), once}
}

type scriptCommand struct {
	*goredis.SliceCmd
	once bool
}

func (c scriptCommand) NoRetry() bool { return c.once }

// errRepeated leaves a write's outcome unknown. The answer to a second run would
// report the first as a rival's, and the caller would be told that nothing was saved.
var errRepeated = errors.New("a hook of the client sent a write twice, and the first answer is lost")

// A countedWord counts how often it is sent, since hooks do not heed NoRetry.
type countedWord struct {
	word string
	sent atomic.Int32
}

func (w *countedWord) String() string { return w.word }

func (w *countedWord) MarshalBinary() ([]byte, error) {
	w.sent.Add(1)
	return []byte(w.word), nil
}

// eval sends the source only to a server that has lost it, or has never seen it.
func (db *database) eval(ctx context.Context, s script, keys []string, args ...any) ([]any, error) {
	repeated := false
	try := func(command, script string) ([]any, error) {
		counted := &countedWord{word: script}
		words := append(make([]any, 0, 3+len(keys)+len(args)), command, counted, len(keys))
		for i := range keys {
			words = append(words, &keys[i])
		}
		reply, err := ask(ctx, db, scriptCommand{goredis.NewSliceCmd(ctx, append(words, args...)...), s.once})
		repeated = repeated || s.once && counted.sent.Load() > 1
		return reply, err
	}
	reply, err := try("evalsha", s.hash)
	if goredis.HasErrorPrefix(err, "NOSCRIPT") {
		reply, err = try("eval", s.source)
	}
	switch {
	case repeated && err == nil:
		return nil, errRepeated
	case repeated && answered(err): // Only its text is kept, as it says nothing of the first run.
		return nil, fmt.Errorf("%w: %s", errRepeated, err.Error())
	}
	return reply, err
}

// text and number read the parts of a reply. A nil is the zero value.
func text(part any) string {
	s, _ := part.(string)
	return s
}

func number(part any) int64 {
	n, _ := part.(int64)
	return n
}
