package postgres

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgxpool"
)

// These replace pgx's defaults, which grow with the number of cores and let a
// server that hangs occupy the pool for minutes.
const (
	defaultMaxConns       = 8
	defaultConnectTimeout = 5 * time.Second
	defaultPingTimeout    = 2 * time.Second
)

// parseURL's errors quote no part of the URL that could be a password.
func parseURL(url string) (config *pgxpool.Config, schema string, err error) {
	scheme, rest, _ := strings.Cut(url, "://")
	if scheme = strings.ToLower(scheme); scheme != "postgres" && scheme != "postgresql" {
		return nil, "", errors.New("the URL must begin with postgres:// or postgresql://")
	}
	// Part of such a password would be read as the host or the database, which errors name.
	if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?") {
		return nil, "", errors.New("the URL is ambiguous: within a user name, password or parameter, write @ as %40, / as %2F and ? as %3F")
	}
	config, err = pgxpool.ParseConfig(scheme + "://" + rest)
	if err != nil {
		if unparsed, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			unparsed.ConnString = scheme + "://…"
		}
		return nil, "", err
	}
	if !strings.Contains(rest, "pool_max_conns=") {
		config.MaxConns = max(defaultMaxConns, config.MinConns)
	}
	boundWaits(config)
	server := config.ConnConfig
	server.RuntimeParams["application_name"] = cmp.Or(server.RuntimeParams["application_name"], "keyactor")
	schema = server.RuntimeParams["schema"]
	delete(server.RuntimeParams, "schema")
	return config, schema, nil
}

func boundWaits(config *pgxpool.Config) {
	config.PingTimeout = cmp.Or(config.PingTimeout, defaultPingTimeout)
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, defaultConnectTimeout)
	// A lone caller runs its own write, and would wait past its deadline for a handler that asks the server to cancel.
	config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.DeadlineContextWatcherHandler{Conn: conn.Conn()}
	}
}
