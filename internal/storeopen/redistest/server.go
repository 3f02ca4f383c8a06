package redistest

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// Variable names the server's program, such as valkey-server.
const Variable = "KEYACTOR_REDIS_SERVER"

const startTime = time.Minute

var errNotInstalled = errors.New("redis-server is not installed: install it, or set " + Variable)

// Server is a throwaway server with a password.
type Server struct {
	Address, Password string
	// Folder holds its configuration and its data.
	Folder string

	sentinel bool
	process  *os.Process
	exited   chan struct{}
}

// Start starts a server that syncs each write, unless the settings say otherwise.
// They are lines of redis.conf, in which {port} stands for the server's port.
func Start(settings ...string) (*Server, error) {
	return start(false, slices.Concat([]string{`save ""`, "appendonly yes", "appendfsync always"}, settings))
}

func start(sentinel bool, settings []string) (_ *Server, err error) {
	s := &Server{Password: rand.Text(), sentinel: sentinel}
	if s.Folder, err = os.MkdirTemp("", "redistest"); err != nil {
		return nil, err
	}
	for range 5 { // Another process may take the port first.
		if err = s.configure(settings); err == nil {
			err = s.Launch()
		}
		if err == nil || !strings.Contains(err.Error(), "already in use") {
			break
		}
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.Folder))
	}
	return s, nil
}

func listen() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") }

func (s *Server) configure(settings []string) error {
	free, err := listen()
	if err != nil {
		return err
	}
	s.Address = free.Addr().String()
	lines := slices.Concat([]string{"bind 127.0.0.1", "port {port}", "requirepass " + s.Password}, settings)
	text := strings.ReplaceAll(strings.Join(lines, "\n"), "{port}", s.Port())
	return errors.Join(free.Close(), os.WriteFile(filepath.Join(s.Folder, "redis.conf"), []byte(text+"\n"), 0o600))
}

// Port is the server's port.
func (s *Server) Port() string { return s.Address[strings.LastIndex(s.Address, ":")+1:] }

// URL has the password.
func (s *Server) URL() string { return "redis://:" + s.Password + "@" + s.Address }

// Launch starts a server that was killed, and waits until it has loaded its data.
func (s *Server) Launch() error {
	program, err := exec.LookPath(cmp.Or(os.Getenv(Variable), "redis-server"))
	if err != nil {
		return errNotInstalled
	}
	log, err := os.Create(filepath.Join(s.Folder, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(program, "redis.conf")
	ready := "eady to accept connections"
	if s.sentinel {
		cmd.Args, ready = append(cmd.Args, "--sentinel"), "+monitor"
	}
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = s.Folder, log, log, endsWithParent()
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // The log says why.
		close(exited)
	}()
	return s.await(log.Name(), ready)
}

func (s *Server) await(log, ready string) error {
	for giveUp := time.After(startTime); ; {
		select {
		case <-s.exited:
		case <-giveUp:
		case <-time.After(5 * time.Millisecond):
			if out, _ := os.ReadFile(log); bytes.Contains(out, []byte(ready)) {
				return nil
			}
			continue
		}
		s.Kill()
		out, _ := os.ReadFile(log)
		return fmt.Errorf("the server did not start: %s", out)
	}
}

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	_ = s.process.Kill() // It may have been killed before.
	<-s.exited
}

// Restart kills the server and launches it again.
func (s *Server) Restart() error {
	s.Kill()
	return s.Launch()
}

// Close kills the server and removes its folder.
func (s *Server) Close() {
	s.Kill()
	_ = os.RemoveAll(s.Folder)
}

// Private is [Start] for a server that ends with the test.
func Private(t testing.TB, settings ...string) *Server {
	t.Helper()
	s, err := Start(settings...)
	require(t, err)
	t.Cleanup(s.Close)
	return s
}

// URL returns that of a new server.
func URL(t testing.TB) string {
	t.Helper()
	return Private(t).URL()
}

// MasterName is what a [Sentinel] calls its master.
const MasterName = "main"

// Sentinel starts one that watches the master, and fails over by itself.
func Sentinel(t testing.TB, master *Server, settings ...string) *Server {
	t.Helper()
	s, err := start(true, slices.Concat([]string{
		"sentinel monitor " + MasterName + " 127.0.0.1 " + master.Port() + " 1",
		"sentinel auth-pass " + MasterName + " " + master.Password,
	}, settings))
	require(t, err)
	t.Cleanup(s.Close)
	return s
}

// Connect returns a plain client for the URL's server.
func Connect(t testing.TB, location string) *goredis.Client {
	t.Helper()
	u, err := url.Parse(location)
	require(t, err)
	password, _ := u.User.Password()
	client := goredis.NewClient(&goredis.Options{Addr: u.Host, Username: u.User.Username(), Password: password, ReadTimeout: time.Minute})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func require(t testing.TB, err error) {
	t.Helper()
	switch {
	case errors.Is(err, errNotInstalled) && os.Getenv("CI") == "":
		t.Skip(err)
	case err != nil:
		t.Fatal(fmt.Errorf("redistest: %w", err))
	}
}
