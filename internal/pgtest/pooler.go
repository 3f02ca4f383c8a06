package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

const poolerConfig = `[databases]
* = host=%s port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = plain
auth_file = users
pool_mode = transaction
default_pool_size = 3
`

// Pooled returns the URL by way of a PgBouncer in transaction mode, which ends
// with the test. Without PgBouncer it skips the test, or fails it where CI is set.
func Pooled(t testing.TB, location string) string {
	t.Helper()
	binary, err := exec.LookPath("pgbouncer")
	if err != nil {
		if binary, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			require(t, fmt.Errorf("PgBouncer is %w: apt-get install pgbouncer", errNotInstalled))
		}
	}
	server, err := pgconn.ParseConfig(With(location, "schema", ""))
	require(t, err)
	port, err := freePort()
	require(t, err)
	dir, err := os.MkdirTemp("", "keyactor-pgbouncer-") // Another user cannot enter t.TempDir.
	require(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	config, users := filepath.Join(dir, "config"), filepath.Join(dir, "users")
	require(t, os.WriteFile(config, fmt.Appendf(nil, poolerConfig, server.Host, server.Port, port), 0o600))
	require(t, os.WriteFile(users, fmt.Appendf(nil, "%q %q\n", server.User, server.Password), 0o600))

	cmd := exec.Command(binary, config)
	cmd.Dir = dir
	cmd.SysProcAttr, err = unprivileged(dir, config, users)
	require(t, err)
	u := direct(location, net.JoinHostPort("127.0.0.1", port))
	pooler, err := launch(cmd, u)
	require(t, err)
	t.Cleanup(func() { pooler.end(os.Kill) })
	return u
}
