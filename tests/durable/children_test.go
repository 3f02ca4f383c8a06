package durable

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
	"github.com/keyactor/keyactor/tests/internal/children"
)

const roleVariable = "KEYACTOR_TEST_ROLE"

// child is the test binary, run again to play a service.
type child struct {
	*api.Runtime
	store      *sqlite.Store
	path, node string
}

// roles are what a child can do. Each file of tests adds its own.
var roles = map[string]func(context.Context, *child){}

func TestMain(m *testing.M) {
	role := roles[os.Getenv(roleVariable)]
	if role == nil {
		m.Run()
		return
	}
	ctx, path, node := context.Background(), os.Args[1], os.Args[2]
	// On a loaded machine, a slow store must not pass for a broken one.
	rt := must(api.Start(api.Config{Node: node, StoreTimeout: time.Minute}))
	role(ctx, &child{rt, must(sqlite.Open(ctx, path, sqlite.Options{})), path, node})
}

// log returns a function that appends a line to a file beside the store.
func (c *child) log(name string) func(fields ...any) {
	return func(fields ...any) { children.Log(c.path+"."+name, fields...) }
}

func logged(path, name string) map[string][]string { return children.Logged(path + "." + name) }

func spawn(t *testing.T, role, path, node string) *children.Process {
	return children.Spawn(t, roleVariable+"="+role, path, node)
}

// eventually waits on the real clock, which child processes share.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting until " + what)
		}
	}
}
