package pgtest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const startTime = time.Minute

// A daemon is a child process that speaks PostgreSQL's protocol.
type daemon struct {
	process *os.Process
	exited  chan struct{}
}

// launch starts the command and waits until it answers at the URL.
func launch(cmd *exec.Cmd, location string) (*daemon, error) {
	log, err := os.Create(filepath.Join(cmd.Dir, "log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	d := &daemon{cmd.Process, make(chan struct{})}
	go func() {
		_ = cmd.Wait() // The log says why.
		close(d.exited)
	}()
	if err := d.await(With(location, "schema", "")); err != nil {
		d.end(syscall.SIGQUIT)
		out, _ := os.ReadFile(log.Name())
		return nil, fmt.Errorf("%s did not start: %w: %s", cmd.Path, err, out)
	}
	return d, nil
}

func (d *daemon) await(location string) error {
	ctx, cancel := context.WithTimeout(context.Background(), startTime)
	defer cancel()
	for {
		conn, err := pgconn.Connect(ctx, location)
		if err == nil {
			return conn.Close(ctx)
		}
		select {
		case <-d.exited:
			return err
		case <-ctx.Done():
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (d *daemon) end(signal os.Signal) {
	_ = d.process.Signal(signal) // It may have exited by itself.
	<-d.exited
}
