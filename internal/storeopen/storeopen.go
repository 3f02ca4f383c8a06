package storeopen

import (
	"context"
	"net/url"
	"strings"

	"github.com/keyactor/keyactor/internal/storeopen/connstring"
	"github.com/keyactor/keyactor/store"
	"github.com/keyactor/keyactor/store/postgres"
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
	// MustExist creates no file, schema or table. The error for a missing one
	// matches fs.ErrNotExist.
	MustExist bool
}

// Open opens PostgreSQL for a postgres:// or postgresql:// URL, whose parameter
// "schema" may name the schema. Any other location is the path of an SQLite file.
func Open(ctx context.Context, location string, opts Options) (Store, error) {
	if _, _, ok := cutScheme(location); ok {
		return opened(postgres.Open(ctx, location, postgres.Options{MustExist: opts.MustExist}))
	}
	return opened(sqlite.Open(ctx, location, sqlite.Options{MustExist: opts.MustExist}))
}

// opened keeps a nil pointer from becoming a Store that is not nil.
func opened[S Store](s S, err error) (Store, error) {
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Redact returns the location in a form that is safe to show. Of a URL it keeps
// the host, the database and the schema.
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
	parameters, _ := url.ParseQuery(query) // What does not parse is left out.
	if schema := parameters.Get("schema"); schema != "" {
		address += "?schema=" + url.QueryEscape(schema)
	}
	return scheme + address
}

func cutScheme(location string) (scheme, rest string, ok bool) {
	for _, scheme := range []string{"postgres://", "postgresql://"} {
		if len(location) >= len(scheme) && strings.EqualFold(location[:len(scheme)], scheme) {
			return scheme, location[len(scheme):], true
		}
	}
	return "", location, false
}
