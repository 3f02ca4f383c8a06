package redis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/store"
)

var errCluster = errors.New("the store does not support Redis Cluster or other sharding: use a single server, or Sentinel")

func (db *database) open(ctx context.Context, mustExist bool) error {
	if err := db.checkServer(ctx); err != nil {
		return err
	}
	// A stream of the application's under the log's name would be written to, and trimmed.
	if _, err := db.readLog(ctx, "xrevrange", "+", "-", 1); err != nil {
		return err
	}
	if !mustExist {
		return db.establish(ctx)
	}
	read, err := db.fetch(ctx, nil)
	if err == nil && read.mark.text == "" {
		return noStoreError{}
	}
	return err
}

// checkServer asks with HELLO, which needs no permission.
func (db *database) checkServer(ctx context.Context) error {
	reply, err := ask(ctx, db, goredis.NewCmd(ctx, "hello"))
	switch {
	case goredis.HasErrorPrefix(err, "NOAUTH"): // The server's own text is about HELLO.
		return errors.New("the server needs a password (NOAUTH)")
	case says(err, "unknown command 'sentinel'"):
		return fmt.Errorf("the server is no Sentinel, so leave out master_name: %w", err)
	case goredis.HasErrorPrefix(err, "unknown command") || goredis.HasErrorPrefix(err, "wrong number"):
		return fmt.Errorf("the store needs Redis 6.2 or later, or Valkey: %w", err)
	case err != nil:
		return err
	}
	switch about := fields(reply); {
	case about["mode"] == "cluster":
		return errCluster
	case about["mode"] == "sentinel":
		return errors.New("the server is a Sentinel: add the parameter master_name to the URL")
	case about["role"] == "replica":
		return errors.New("the server is a replica: connect to its master")
	}
	return nil
}

// fields reads a map of strings in either version of the protocol.
func fields(reply any) map[string]string {
	found := map[string]string{}
	switch reply := reply.(type) {
	case map[any]any:
		for name, value := range reply {
			found[text(name)] = text(value)
		}
	case []any:
		for pair := range slices.Chunk(reply, 2) {
			found[text(pair[0])] = text(pair[len(pair)-1])
		}
	}
	return found
}

// durableSettings lists what each setting may be. Only entries have a time to
// live, so the volatile policies evict nothing else.
var durableSettings = []struct {
	name, want string
	orPrefix   string
}{
	{name: "maxmemory-policy", want: "noeviction", orPrefix: "volatile-"},
	{name: "appendonly", want: "yes"},
	{name: "appendfsync", want: "always"},
	{name: "no-appendfsync-on-rewrite", want: "no"},
}

// CheckDurable implements [store.Forgetful]. Unless [Options.AcceptDataLoss] is set,
// it requires these settings, and the permission to read them with CONFIG GET:
//
//	maxmemory-policy noeviction (or one that begins with volatile-)
//	appendonly yes
//	appendfsync always
//	no-appendfsync-on-rewrite no
func (s *Store) CheckDurable(ctx context.Context) error {
	if s.db.acceptLoss {
		return nil
	}
	var faults []string
	for _, setting := range durableSettings {
		reply, err := ask(ctx, s.db, goredis.NewCmd(ctx, "config", "get", setting.name))
		if err != nil && !hidden(err) {
			return s.db.Explain(err)
		}
		switch value, shown := fields(reply)[setting.name]; {
		case !shown:
			faults = append(faults, fmt.Sprintf("CONFIG GET does not show that %s is %s", setting.name, setting.want))
		case value != setting.want && (setting.orPrefix == "" || !strings.HasPrefix(value, setting.orPrefix)):
			faults = append(faults, fmt.Sprintf("%s is %s and must be %s", setting.name, value, setting.want))
		}
	}
	if len(faults) == 0 {
		return nil
	}
	return s.db.Explain(fmt.Errorf("%w: %s; to use it all the same, set redis.Options.AcceptDataLoss", store.ErrMayForget, strings.Join(faults, "; ")))
}

// hidden tells a server that will not answer a command from one that cannot just now.
func hidden(err error) bool {
	return answered(err) && !goredis.IsMaxClientsError(err) &&
		(strings.HasPrefix(err.Error(), "ERR") || goredis.IsPermissionError(err))
}
