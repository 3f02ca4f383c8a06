package storeopen

import (
	"context"
	"maps"
	"net/url"
	"os"
	"strings"

	"github.com/keyactor/keyactor/internal/storeopen/connstring"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
	"github.com/keyactor/keyactor/store/redis"
	"github.com/keyactor/keyactor/store/sqlite"
)

// Store is a store that its opener closes. It lists the optional abilities, so that
// a wrapper which embeds it keeps them.
type Store interface {
	store.Store
	store.Sampler
	store.Holder
	store.Receipts
	store.Copier
	Close() error
}

// Options adjusts [Open]. The zero value works.
type Options struct {
	// MustExist creates no file, schema, table or key. The error for a missing one
	// matches fs.ErrNotExist.
	MustExist bool
}

// Open opens PostgreSQL for a postgres:// or postgresql:// URL, and Redis for a
// redis:// or rediss:// URL. Any other location is the path of an SQLite file.
func Open(ctx context.Context, location string, opts Options) (Store, error) {
	switch scheme, _, _ := cutScheme(location); scheme {
	case "postgres://", "postgresql://":
		return opened(postgres.Open(ctx, location, postgres.Options{MustExist: opts.MustExist}))
	case "redis://", "rediss://":
		return opened(redis.Open(ctx, withPassword(location, os.Getenv("REDISCLI_AUTH")), redis.Options{MustExist: opts.MustExist}))
	}
	return opened(sqlite.Open(ctx, location, sqlite.Options{MustExist: opts.MustExist}))
}

// withPassword gives a Redis URL that lacks one the password of its server, or of
// its Sentinels' master. Unlike an argument, the environment is hidden from other users.
func withPassword(location, password string) string {
	u, err := url.Parse(location)
	if err != nil || password == "" {
		return location
	}
	_, has := u.User.Password()
	switch query := u.Query(); {
	case query.Has("master_name") && !query.Has("password"):
		u.RawQuery += "&password=" + url.QueryEscape(password)
	case !query.Has("master_name") && !has:
		u.User = url.UserPassword(u.User.Username(), password)
	default:
		return location
	}
	return u.String()
}

// IsURL reports whether Open takes the location for a server's.
func IsURL(location string) bool {
	_, _, ok := cutScheme(location)
	return ok
}

// opened keeps a nil pointer from becoming a Store that is not nil.
func opened[S Store](s S, err error) (Store, error) {
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Redact returns the location in a form that is safe to show. Of a URL it keeps
// the host, the database, and the schema or prefix.
func Redact(location string) string {
	scheme, rest, ok := cutScheme(location)
	if !ok {
		if connstring.Is(location) {
			return "…"
		}
		return location
	}
	if end := strings.IndexAny(rest, "/?#"); end >= 0 && strings.Contains(rest[end:], "@") {
		return scheme + "…" // An unescaped password may be anywhere before that @.
	}
	address, query, _ := strings.Cut(rest[strings.LastIndex(rest, "@")+1:], "?")
	if strings.Contains(address, "=") || strings.Contains(query, "?") {
		return scheme + "…" // A parameter is out of place, and may be the password.
	}
	parameters, _ := url.ParseQuery(query) // What does not parse is left out.
	maps.DeleteFunc(parameters, func(name string, _ []string) bool { return name != "schema" && name != "prefix" })
	if len(parameters) > 0 {
		address += "?" + parameters.Encode()
	}
	return scheme + address
}

func cutScheme(location string) (scheme, rest string, ok bool) {
	for _, scheme := range []string{"postgres://", "postgresql://", "redis://", "rediss://"} {
		if len(location) >= len(scheme) && strings.EqualFold(location[:len(scheme)], scheme) {
			return scheme, location[len(scheme):], true
		}
	}
	return "", location, false
}
