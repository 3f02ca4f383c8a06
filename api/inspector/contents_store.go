package inspector

import (
	"context"

	"github.com/keyactor/keyactor/api/internal/registry"
	"github.com/keyactor/keyactor/internal/codec"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/internal/storeadmin"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// addStore samples one name of a store or all. A kind that is empty is told from the records.
func (v *contentsView) addStore(ctx context.Context, s store.Store, scope store.InspectOptions, kind registry.Kind, options Options) error {
	scope.Largest = largestShown
	found, err := store.Inspect(ctx, s, scope)
	if err == nil {
		err = storeadmin.CountUnsettled(ctx, s, scope.Name, &found.Summary)
	}
	if err != nil {
		return err
	}
	for _, usage := range found.Names {
		v.Names = append(v.Names, storedProfile(usage, found.Samples[usage.Name], kind))
	}
	for _, record := range found.Largest {
		v.Largest = append(v.Largest, entryRow{
			Name: record.Name, ArgsBytes: record.ArgsSize, ValueBytes: record.ValueSize, Hits: record.Hits,
			Age:    secondsOf(record.Now.Sub(record.CreatedAt)),
			reveal: func(row *entryRow) { revealStored(ctx, s, record, row, options) },
		})
	}
	v.trimLargest()
	return nil
}

func storedProfile(u store.Usage, records []store.Record, kind registry.Kind) profile {
	if kind == "" {
		switch u.Kind {
		case store.KindRequest:
			kind = registry.Tracker
		case store.KindState:
			kind = registry.Actors
		default:
			kind = registry.Cache
		}
	}
	p := profile{
		Name: u.Name, Kind: string(kind), Estimated: u.Estimated, Sampled: len(records),
		Records: u.Records, Processing: u.Processing, Failed: u.Failed, Halted: u.Halted, Hits: u.Hits,
		ArgsBytes: u.ArgsBytes, ValueBytes: u.ValueBytes, RawBytes: u.RawBytes,
	}
	sample := make([]specimen, 0, len(records))
	for i := range records {
		if r := &records[i]; r.State == messages.StateCompleted {
			s := specimen{bytes: r.ArgsSize + r.ValueSize, hits: r.Hits, maxAge: r.MaxAge, maxIdle: r.MaxIdle}
			s.setTimes(r.Now, r.CreatedAt, r.LastHit)
			sample = append(sample, s)
		}
	}
	p.describe(sample, kind != registry.Tracker && kind != registry.Actors)
	return p
}

// revealStored reads the record again, since an inspection has no arguments and no values.
func revealStored(ctx context.Context, s store.Store, record store.Record, row *entryRow, options Options) {
	if !options.ShowKeys && !options.ShowValues {
		return
	}
	value := tooLargeText
	if record.RawSize <= maxShownValue {
		if whole, err := s.Get(ctx, record.Name, record.Key); err != nil || whole.State != messages.StateCompleted {
			value = "(gone, or out of reach)"
		} else if record.Args = whole.Args; options.ShowValues {
			value = storedValueText(&whole)
		}
	}
	if options.ShowValues {
		row.Value = value
	}
	if options.ShowKeys {
		if len(record.Args) == 0 {
			record.Args = record.Key
		}
		row.Key = cborText(record.Args)
	}
}

func storedValueText(record *store.Record) string {
	raw, err := payload.Unpack(record.Value)
	switch {
	case err != nil:
		return "(" + err.Error() + ")"
	case record.Codec == storeadmin.CodecCBOR:
		return cborText(raw)
	case record.Codec == storeadmin.CodecJSON:
		return preview(string(raw))
	default:
		return exact(preview(string(raw)))
	}
}

func cborText(data []byte) string {
	text, err := codec.ToJSON(data)
	if err != nil {
		return exact(preview(string(data)))
	}
	return preview(string(text))
}
