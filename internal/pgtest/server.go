package pgtest

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

var (
	errNotInstalled = errors.New("not installed")
	errNoServer     = fmt.Errorf("PostgreSQL's server is %w: install it (apt-get install postgresql, or brew install postgresql) "+
		"and have initdb on the PATH; tests that do not restart it can use %s instead", errNotInstalled, Variable)
)

const superuser = "keyactor"

// Server is a throwaway PostgreSQL server on loopback. Its methods are not safe
// for concurrent use.
type Server struct {
	binaries, dir  string
	port, password string
	settings       []string
	account        *syscall.SysProcAttr
	running        *daemon
}

func newServer(settings ...string) (_ *Server, err error) {
	s := &Server{password: rand.Text(), settings: settings}
	if s.binaries, err = findBinaries(); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "keyactor-postgres-"); err != nil {
		return nil, err
	}
	if err = s.create(); err == nil {
		err = s.startAnywhere()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// startAnywhere tries again, since someone else may take a port before the server does.
func (s *Server) startAnywhere() (err error) {
	for range 3 {
		if s.port, err = freePort(); err != nil {
			return err
		}
		if err = s.Start(); err == nil {
			break
		}
	}
	return err
}

// findBinaries prefers the PATH, and then the newest of Debian's versions.
func findBinaries() (string, error) {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		initdb, err = filepath.EvalSymlinks(initdb)
		return filepath.Dir(initdb), err
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // The pattern is well formed.
	if len(found) == 0 {
		return "", errNoServer
	}
	return filepath.Dir(slices.MaxFunc(found, func(a, b string) int {
		return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
	})), nil
}

func listen() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") }

func freePort() (string, error) {
	listener, err := listen()
	if err != nil {
		return "", err
	}
	defer listener.Close()
	_, port, err := net.SplitHostPort(listener.Addr().String())
	return port, err
}

func (s *Server) create() (err error) {
	passwordFile := filepath.Join(s.dir, "password")
	if err := os.WriteFile(passwordFile, []byte(s.password), 0o600); err != nil {
		return err
	}
	if s.account, err = unprivileged(s.dir, passwordFile); err != nil {
		return err
	}
	out, err := s.command("initdb", "--username", superuser, "--pwfile", passwordFile, "--auth", "password",
		"--encoding", "UTF8", "--no-locale", "--no-sync").CombinedOutput()
	if err != nil {
		return fmt.Errorf("initdb: %w: %s", err, out)
	}
	return nil
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.binaries, name), append([]string{"-D", filepath.Join(s.dir, "data")}, args...)...)
	cmd.Dir, cmd.SysProcAttr = s.dir, s.account
	return cmd
}

// URL names the server, with its password.
func (s *Server) URL() string {
	return fmt.Sprintf("postgres://%s:%s@127.0.0.1:%s/postgres?sslmode=disable", superuser, s.password, s.port)
}

// Start starts a stopped server, on the same port, and waits until it answers.
func (s *Server) Start() (err error) {
	args := []string{"-h", "127.0.0.1", "-p", s.port, "-k", "", "-N", "200"}
	for _, setting := range s.settings {
		args = append(args, "-c", setting)
	}
	s.running, err = launch(s.command("postgres", args...), s.URL())
	return err
}

// Stop ends the server as a crash would: it flushes nothing, and the next Start
// recovers from the write-ahead log.
func (s *Server) Stop() {
	if s.running != nil {
		s.running.end(syscall.SIGQUIT)
		s.running = nil
	}
}

// Restart is Stop and then Start.
func (s *Server) Restart() error {
	s.Stop()
	return s.Start()
}

// Copy starts a second server from a backup of this one, for this test alone. A
// standby goes on following this one.
func (s *Server) Copy(t testing.TB, standby bool) *Server {
	t.Helper()
	c := &Server{binaries: s.binaries, password: s.password, settings: s.settings}
	var err error
	c.dir, err = os.MkdirTemp("", "keyactor-postgres-")
	require(t, err)
	t.Cleanup(c.close)
	c.account, err = unprivileged(c.dir)
	require(t, err)
	args := []string{"--dbname", s.URL(), "--checkpoint", "fast", "--no-sync"}
	if standby {
		args = append(args, "--write-recovery-conf")
	}
	if out, err := c.command("pg_basebackup", args...).CombinedOutput(); err != nil {
		require(t, fmt.Errorf("pg_basebackup: %w: %s", err, out))
	}
	require(t, c.startAnywhere())
	return c
}

func (s *Server) close() {
	s.Stop()
	_ = os.RemoveAll(s.dir) // At worst a temporary folder stays.
}
