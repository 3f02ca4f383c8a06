package redis_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"testing"

	goredis "github.com/redis/go-redis/v9"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/internal/storeopen/redistest"
	"github.com/keyactor/keyactor/store/redis"
)

func ExampleOpen() {
	ctx := context.Background()
	s, err := redis.Open(ctx, os.Getenv("REDIS_URL"), redis.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	rt, err := api.Start(api.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer rt.Close(ctx)

	// This fails unless the server keeps what it acknowledges.
	payments, err := api.NewTracker(rt, "payments", api.TrackerOptions[string]{Store: s})
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		outcome, err := payments.Do(ctx, "order-17", "", func(context.Context) (string, error) { return "ch_81", nil })
		fmt.Println(outcome.Value, outcome.Replayed, err)
	}
}

func ExampleNew() {
	client := goredis.NewClient(&goredis.Options{Addr: os.Getenv("REDIS_ADDR")})
	defer client.Close()

	s, err := redis.New(context.Background(), client, redis.Options{Prefix: "shop:"})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	// Give s to caches and trackers as their Store.
}

// An example with an Output could not be skipped where no server is installed.
func TestExampleOpenReplays(t *testing.T) {
	t.Setenv("REDIS_URL", redistest.URL(t))
	printed, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer printed.Close()
	defer func(stdout *os.File) { os.Stdout = stdout }(os.Stdout)
	os.Stdout = printed
	ExampleOpen()
	if got, err := os.ReadFile(printed.Name()); string(got) != "ch_81 false <nil>\nch_81 true <nil>\n" {
		t.Errorf("the example printed %q, %v", got, err)
	}
}
