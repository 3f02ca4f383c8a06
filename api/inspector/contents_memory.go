package inspector

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/keyactor/keyactor/actors/cache"
	"github.com/keyactor/keyactor/api"
	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/memsize"
)

// measuringTime is shared by all caches. It cuts short the samples of values
// that are slow to measure, though not below leastMeasured.
const (
	measuringTime = 500 * time.Millisecond
	leastMeasured = 10
)

// addMemory samples a cache without a store. Its entries come in the order of
// their hashes, so the first few are an even sample, and the same each time.
func (v *contentsView) addMemory(ctx context.Context, component *registry.Component, size int, budget time.Duration, options Options) error {
	p := profile{Name: component.Name, Kind: string(component.Kind), InMemory: true}
	var sample []specimen
	began := time.Now()
	for entry, err := range component.Entries(ctx) {
		if err != nil {
			return err
		}
		now := time.Now()
		if p.Estimated = len(sample) == size || len(sample) >= leastMeasured && now.Sub(began) > budget; p.Estimated {
			break
		}
		row := memoryRow(component, entry, options)
		s := specimen{bytes: row.ArgsBytes + row.ValueBytes, hits: entry.Hits, maxAge: limit(entry.MaxAge), maxIdle: limit(entry.MaxIdle)}
		s.setTimes(now, entry.CreatedAt, entry.LastHit)
		row.Age = secondsOf(s.age)
		sample, v.Largest = append(sample, s), append(v.Largest, row)
		p.Hits, p.ArgsBytes, p.ValueBytes = p.Hits+row.Hits, p.ArgsBytes+row.ArgsBytes, p.ValueBytes+row.ValueBytes
	}
	v.trimLargest()
	if p.Sampled, p.Records = len(sample), int64(len(sample)); p.Records == 0 {
		return nil
	}
	if p.Estimated {
		p.Records = max(component.Figures().Entries, p.Records)
		for _, total := range []*int64{&p.Hits, &p.ArgsBytes, &p.ValueBytes} {
			*total = int64(math.Round(float64(*total) * float64(p.Records) / float64(p.Sampled)))
		}
	}
	p.describe(sample, true)
	v.Names = append(v.Names, p)
	return nil
}

func limit(d time.Duration) time.Duration {
	if d == api.Forever {
		return 0
	}
	return d
}

// heldBytes leaves out the interface through which the value came. The application
// may be changing what the value reaches, so that is not read.
func heldBytes(value any) int64 { return memsize.Shallow(value) - memsize.Shallow[any](nil) }

func memoryRow(component *registry.Component, entry cache.Entry[any, any], options Options) entryRow {
	row := entryRow{Name: component.Name, Hits: entry.Hits, ArgsBytes: heldBytes(entry.Key)}
	if component.Unmeasured {
		row.ValueBytes = heldBytes(entry.Value)
	} else {
		row.ArgsBytes = min(row.ArgsBytes, entry.Size)
		row.ValueBytes = entry.Size - row.ArgsBytes
	}
	row.reveal = func(row *entryRow) {
		if options.ShowKeys {
			row.Key = keyText(entry.Key)
		}
		if options.ShowValues {
			row.Value = valueText(entry.Value, max(row.ValueBytes, memsize.Of(entry.Value)))
		}
	}
	return row
}

// valueText uses JSON, which unlike fmt stops at a cycle and stays out of private fields.
func valueText(value any, size int64) string {
	if size > maxShownValue {
		return tooLargeText
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if engine.Guard(func() error { return encoder.Encode(value) }) != nil {
		return fmt.Sprintf("(a %T, which has no JSON form)", value)
	}
	return preview(strings.TrimSuffix(text.String(), "\n"))
}
