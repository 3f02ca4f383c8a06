package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Variable names the server to use in place of a throwaway one.
const Variable = "KEYACTOR_POSTGRES_URL"

// noFlush is for tests, which may crash a server but never the machine under it.
const noFlush = "fsync=off"

var shared struct {
	sync.Mutex
	location string
	release  func()
}

func sharedServer() (location string, err error) {
	shared.Lock()
	defer shared.Unlock()
	if shared.location == "" {
		shared.location, shared.release, err = Find(noFlush)
	}
	return shared.location, err
}

// Run runs a package's tests, stops the shared server, and returns the exit code.
func Run(m *testing.M) int {
	defer Release()
	return m.Run()
}

// Release removes the server that URL started, if any.
func Release() {
	shared.Lock()
	defer shared.Unlock()
	if shared.location != "" {
		shared.release()
		shared.location = ""
	}
}

// Find returns the URL in Variable, or else that of a throwaway server with the
// settings, which runs until release is called.
func Find(settings ...string) (location string, release func(), err error) {
	release = func() {}
	if given := os.Getenv(Variable); given != "" {
		if _, err := url.Parse(given); err != nil {
			return "", release, errors.New(Variable + " is not a URL")
		}
		return given, release, nil
	}
	server, err := newServer(settings...)
	if err != nil {
		return "", release, err
	}
	return server.URL(), server.close, nil
}

// URL returns the shared server's URL, with the parameter "schema" naming one
// that does not exist yet and is dropped after the test.
func URL(t testing.TB) string {
	t.Helper()
	server, err := sharedServer()
	require(t, err)
	location, drop := FreshSchema(server)
	t.Cleanup(func() {
		if err := drop(); err != nil {
			t.Error(err)
		}
	})
	return location
}

// FreshSchema returns the URL with an unused schema, and a function that drops that.
func FreshSchema(server string) (location string, drop func() error) {
	schema := "keyactor_test_" + strings.ToLower(rand.Text()[:12])
	return With(server, "schema", schema), func() error {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		conn, err := pgx.Connect(ctx, With(server, "schema", ""))
		if err != nil {
			return err
		}
		defer conn.Close(ctx)
		_, err = conn.Exec(ctx, "DROP SCHEMA IF EXISTS "+schema+" CASCADE")
		return err
	}
}

// Private starts a server for this test alone, whatever Variable says.
func Private(t testing.TB) *Server {
	t.Helper()
	server, err := newServer(noFlush)
	require(t, err)
	t.Cleanup(server.close)
	return server
}

// Connect opens a plain connection whose search path is the URL's schema.
func Connect(t testing.TB, location string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), With(location, "schema", ""))
	require(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	if schema := Schema(location); schema != "" {
		_, err = conn.Exec(t.Context(), "SET search_path = "+pgx.Identifier{schema}.Sanitize())
		require(t, err)
	}
	return conn
}

// Schema returns the schema that the URL names.
func Schema(location string) string { return parse(location).Query().Get("schema") }

// With returns the URL with a parameter set, or removed if the value is empty.
func With(location, parameter, value string) string {
	u := parse(location)
	query := u.Query()
	if query.Set(parameter, value); value == "" {
		query.Del(parameter)
	}
	// PostgreSQL's URLs do not read a plus as a space.
	u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	return u.String()
}

// direct returns the URL with another host and port, to be reached without TLS.
func direct(location, address string) string {
	u := parse(With(With(With(location, "host", ""), "port", ""), "sslmode", "disable"))
	u.Host = address
	return u.String()
}

func parse(location string) *url.URL {
	u, err := url.Parse(location)
	if err != nil {
		panic("pgtest: the location is not a URL")
	}
	return u
}

func require(t testing.TB, err error) {
	t.Helper()
	switch {
	case errors.Is(err, errNotInstalled) && os.Getenv("CI") == "":
		t.Skip(err)
	case err != nil:
		t.Fatal(fmt.Errorf("pgtest: %w", err))
	}
}
