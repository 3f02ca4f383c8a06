package filter_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/filter"
)

// printLoads reads the paths through a cache of two entries, and prints those it had to load.
func printLoads(strategy filter.Strategy, paths ...string) {
	ctx := context.Background()
	rt, err := api.Start(api.Config{})
	check(err)
	defer rt.Close(ctx)

	var loaded []string
	load := func(_ context.Context, path string) (string, error) {
		loaded = append(loaded, path)
		return "the page at " + path, nil
	}
	pages, err := api.NewCache(rt, "pages", load, api.CacheOptions[string, string]{MaxEntries: 2, Strategy: strategy})
	check(err)
	for _, path := range paths {
		_, err := pages.Get(ctx, path)
		check(err)
		check(pages.Maintain(ctx))
	}
	fmt.Println(loaded)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleAdaptive() {
	printLoads(filter.Adaptive(), "/home", "/home", "/a", "/b", "/c", "/home")
	// Output: [/home /a /b /c]
}

func ExampleCostAware() {
	ctx := context.Background()
	rt, err := api.Start(api.Config{})
	check(err)
	defer rt.Close(ctx)

	reports := 0
	load := func(_ context.Context, path string) (string, error) {
		if path == "/report" {
			reports++
		}
		return "the page at " + path, nil
	}
	pages, err := api.NewCache(rt, "pages", load, api.CacheOptions[string, string]{
		MaxEntries: 10,
		Strategy:   filter.CostAware(),
		PerEntry: func(path, _ string) api.EntryOptions {
			if path == "/report" {
				return api.EntryOptions{Cost: 2.50}
			}
			return api.EntryOptions{Cost: 0.01}
		},
	})
	check(err)
	for i := range 200 {
		path := fmt.Sprint("/page/", i/4)
		if i%80 == 39 {
			path = "/report"
		}
		_, err := pages.Get(ctx, path)
		check(err)
		check(pages.Maintain(ctx))
	}
	fmt.Println("reports computed:", reports)
	// Output: reports computed: 1
}

func ExampleLRU() {
	printLoads(filter.LRU(), "/a", "/b", "/a", "/c", "/a", "/b")
	// Output: [/a /b /c /b]
}

func ExampleSecondSight() {
	printLoads(filter.SecondSight(), "/a", "/a", "/a", "/a")
	// Output: [/a /a]
}

func ExampleCuckoo() {
	strategy, err := filter.Cuckoo{FingerprintBits: 12, BucketSize: 2}.SecondSight()
	check(err)
	printLoads(strategy, "/a", "/a", "/a")
	// Output: [/a /a]
}

// noPreviews is the default policy, but it keeps no preview.
type noPreviews struct{ filter.Policy }

func (p noPreviews) Admit(entry *filter.Entry, full bool) bool {
	return !strings.HasPrefix(entry.Key().(string), "/preview/") && p.Policy.Admit(entry, full)
}

func withoutPreviews(capacity filter.Capacity) filter.Policy {
	return noPreviews{filter.Adaptive()(capacity)}
}

func ExamplePolicy() {
	printLoads(withoutPreviews, "/a", "/preview/a", "/a", "/preview/a")
	// Output: [/a /preview/a /preview/a]
}
