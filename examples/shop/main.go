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

	"go.uber.org/zap"

	"github.com/keyactor/keyactor/api"
)

type settings struct {
	location     string
	port         int
	lease, grace time.Duration
	payments     payments
}

func main() {
	log.SetFlags(0)
	var s settings
	flag.StringVar(&s.location, "db", "shop.db", "an SQLite file, or a postgres:// URL")
	flag.IntVar(&s.port, "port", 8080, "the port on 127.0.0.1; 0 picks a free one")
	flag.StringVar(&s.payments.url, "provider", "", "the payment provider's URL; without it the shop takes no card")
	flag.DurationVar(&s.payments.checkAfter, "check-after", 10*time.Second, "longer than a charge can be in flight; 0 if the provider cannot be asked")
	flag.DurationVar(&s.lease, "lease", 5*time.Second, "how soon the checkouts of a dead process halt")
	flag.DurationVar(&s.grace, "grace", 10*time.Second, "how long a shutdown waits for running checkouts")
	if flag.Parse(); flag.NArg() > 0 {
		log.Fatal("shop: it takes only flags; name the database with -db")
	}
	if err := s.payments.validate(); err != nil {
		log.Fatal("shop: ", err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	if err := run(ctx, s); err != nil {
		log.Fatal("shop: ", err)
	}
}

// run serves until ctx ends.
func run(ctx context.Context, s settings) (err error) {
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", s.port))
	if err != nil {
		return fmt.Errorf("%w; -port chooses another port", err)
	}
	defer listener.Close()
	db, err := openDatabase(ctx, s.location)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	logger, err := zap.NewProduction(zap.AddStacktrace(zap.FatalLevel))
	if err != nil {
		return err
	}
	rt, err := api.Start(api.Config{Logger: logger})
	if err != nil {
		return err
	}
	handler, err := newShop(rt, db, s)
	if err != nil {
		return errors.Join(err, rt.Close(ctx))
	}

	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	fmt.Printf("listening on http://%s\n", listener.Addr())
	select {
	case err = <-failed:
	case <-ctx.Done():
		fmt.Println("shutting down")
	}

	// The server goes first, so that checkouts finish and are answered; then the
	// runtime, which halts any that are still running; and last the store.
	grace, cancel := context.WithTimeout(context.Background(), s.grace)
	defer cancel()
	if late := errors.Join(server.Shutdown(grace), rt.Close(grace)); errors.Is(late, context.DeadlineExceeded) {
		return fmt.Errorf("requests outlasted -grace (%v), and checkouts among them are halted: %w", s.grace, late)
	} else if late != nil {
		return late
	}
	return err
}
