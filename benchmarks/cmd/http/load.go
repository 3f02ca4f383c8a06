package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/idempotency"
	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

const (
	// warmKeys are sent before the clock starts, and are the ones that replays repeat.
	warmKeys      = 1000
	authorization = "Bearer 0123456789abcdef0123456789abcdef"
)

type contender struct {
	name             string
	wrapped, repeats bool
}

var contenders = []contender{{"bare", false, false}, {"first requests", true, false}, {"replays", true, true}}

type load struct {
	requests, connections int
	lean                  bool
}

// measure returns requests a second, on a new server with an empty tracker.
func (l load) measure(handler http.Handler, c contender) float64 {
	// The bare handler gets a runtime too, since the size of the heap paces the collector.
	rt := bench.Must(api.Start(api.Config{}))
	defer rt.Close(context.Background())
	once := bench.Must(idempotency.New(rt, "orders", idempotency.ByHeader("Authorization"), idempotency.Options{}))
	if c.wrapped {
		handler = once.Wrap(handler)
	}
	server := httptest.NewServer(handler)
	defer server.Close()
	clients := make([]client, l.connections)
	for i := range clients {
		if clients[i] = standardClient(server.URL); l.lean {
			clients[i] = leanClient(server.Listener.Addr().String())
		}
	}

	send(clients, warmKeys, func(i int) int { return i })
	runtime.GC()
	began := time.Now()
	send(clients, l.requests, func(i int) int {
		if c.repeats {
			return i % warmKeys
		}
		return warmKeys + i
	})
	rate := float64(l.requests) / time.Since(began).Seconds()

	stats := once.Tracker().Stats()
	if c.repeats && stats.Replays != int64(l.requests) || c.wrapped && !c.repeats && stats.Claims != int64(warmKeys+l.requests) {
		log.Fatalf("%s: the tracker counted %+v", c.name, stats)
	}
	return rate
}

func send(clients []client, requests int, keyOf func(int) int) {
	var sent atomic.Int64
	var group sync.WaitGroup
	for _, post := range clients {
		group.Go(func() {
			for i := int(sent.Add(1)); i <= requests; i = int(sent.Add(1)) {
				response := post(fmt.Sprintf("8e03978e-40d5-43e8-bc93-%012d", keyOf(i-1)))
				bench.Must(io.Copy(io.Discard, response.Body))
				if bench.Check(response.Body.Close()); response.StatusCode != http.StatusCreated {
					log.Fatal("the server answered ", response.Status)
				}
			}
		})
	}
	group.Wait()
}

// client posts the order on a connection of its own, which ends with the server.
type client func(key string) *http.Response

func standardClient(url string) client {
	c := &http.Client{Transport: new(http.Transport)}
	return func(key string) *http.Response {
		request := bench.Must(http.NewRequest(http.MethodPost, url+"/orders", bytes.NewReader(orderJSON)))
		request.Header = http.Header{"Authorization": {authorization}, "Content-Type": {"application/json"}, "Idempotency-Key": {key}}
		return bench.Must(c.Do(request))
	}
}

func leanClient(address string) client {
	conn := bench.Must(net.Dial("tcp", address))
	reader := bufio.NewReader(conn)
	head := fmt.Appendf(make([]byte, 0, 4096),
		"POST /orders HTTP/1.1\r\nHost: %s\r\nAuthorization: %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nIdempotency-Key: ",
		address, authorization, len(orderJSON))
	return func(key string) *http.Response {
		bench.Must(conn.Write(append(append(append(head, key...), "\r\n\r\n"...), orderJSON...)))
		return bench.Must(http.ReadResponse(reader, nil))
	}
}
