// Bank keeps each account in an actor of its own. Kill it at any moment, start it
// again and repeat the request: every deposit and transfer counts once.
//
//	go run ./examples/bank [-store bank.db] [-port 8080]
//	curl -X PUT 'localhost:8080/accounts/ann/deposits/d1?cents=500'
//	curl -X PUT 'localhost:8080/accounts/ann/transfers/t1?cents=200&to=bob'
//	curl localhost:8080/accounts/bob
//
// It authenticates no one, so it listens on loopback only.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/store/sqlite"
)

const grace = 10 * time.Second

func main() {
	path, port := flag.String("store", "bank.db", "the SQLite `file`"), flag.Int("port", 8080, "the port")
	flag.Parse()
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", *port))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Listening on http://%v\n", listener.Addr())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, listener, *path, 3*time.Second)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

// run serves until ctx ends. After a crash, what was running waits for the lease to end.
func run(ctx context.Context, listener net.Listener, path string, lease time.Duration) (err error) {
	records, err := sqlite.Open(ctx, path, sqlite.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, records.Close()) }()
	rt, err := api.Start(api.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, gracefully(rt.Close)) }()
	b, err := newBank(rt, records, lease)
	if err != nil {
		return err
	}

	server := &http.Server{Handler: b.routes(), ReadHeaderTimeout: grace}
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return unless(http.ErrServerClosed, server.Serve(listener)) })
	tasks.Go(func() error { return unless(context.Canceled, b.finishTransfers(ctx)) })
	<-ctx.Done()
	return errors.Join(gracefully(server.Shutdown), tasks.Wait())
}

func gracefully(stop func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	return stop(ctx)
}

func unless(expected, err error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}
