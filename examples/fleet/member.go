package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	protoremote "github.com/asynkron/protoactor-go/remote"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/remote"
)

const (
	products = 30
	// callers is how many read at once in each member.
	callers = 900
)

// serve is one member of the fleet.
func serve(commands io.Reader, answers io.Writer) (err error) {
	ctx := context.Background()
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	// Without TLS every peer is trusted, so this listens on loopback only.
	config := protoremote.Configure("127.0.0.1", 0)
	config.MaxRetryCount = 1 // Remoting leaks a connection with each retry, and keyactor connects again by itself.
	remoting := protoremote.NewRemote(system, config)
	remoting.Start()
	defer remoting.Shutdown(false)

	rt, err := api.Start(api.Config{System: system})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close(ctx)) }()
	fleet, err := remote.NewFleet(rt, remote.FleetOptions{})
	if err != nil {
		return err
	}
	var price atomic.Int64 // It stands for a database.
	price.Store(100)
	prices, err := api.NewCache(rt, "prices", func(context.Context, int) (int64, error) {
		time.Sleep(20 * time.Millisecond)
		return price.Load(), nil
	}, api.CacheOptions[int, int64]{Peers: fleet, MaxAge: time.Hour})
	if err != nil {
		return err
	}

	for lines := bufio.NewScanner(commands); lines.Scan() && err == nil; {
		command, argument, _ := strings.Cut(lines.Text(), " ")
		number, _ := strconv.ParseInt(argument, 10, 64)
		var answer any = "done"
		switch command {
		case "address":
			answer = system.Address()
		case "members":
			fleet.SetMembers(strings.Fields(argument)...)
		case "price":
			price.Store(number)
		case "invalidate":
			_, err = prices.Clear(ctx)
		case "read":
			answer = countWrong(ctx, prices, number)
		case "loads":
			answer = prices.Stats().Loads
		}
		_, _ = fmt.Fprintln(answers, answer)
	}
	return err
}

func countWrong(ctx context.Context, prices *api.Cache[int, int64], want int64) int64 {
	var wrong atomic.Int64
	var herd sync.WaitGroup
	for caller := range callers {
		herd.Go(func() {
			if price, err := prices.Get(ctx, caller%products); err != nil || price != want {
				wrong.Add(1)
			}
		})
	}
	herd.Wait()
	return wrong.Load()
}
