package actors

import (
	"context"

	"github.com/keyactor/keyactor/internal/durable"
	"github.com/keyactor/keyactor/internal/host"
	"github.com/keyactor/keyactor/internal/payload"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// save writes a tied record, or removes the stored one if the new one is not to
// be kept. Its token is new, so that those who saw the claim see the change.
func (d *disk[K, V]) save(r *record[K, V], ifToken string) error {
	entry := d.cache.entryOf(r)
	content := store.Content{
		Key: r.extras.disk.key, Token: d.cache.env.NewToken(), Node: d.cache.env.Node, Codec: d.format.Codec, Version: d.format.Version,
		Tags: entry.Tags, Permanent: entry.Permanent, MaxAge: toStored(entry.MaxAge), MaxIdle: toStored(entry.MaxIdle),
	}
	switch {
	case entry.MaxAge <= 0 || entry.MaxIdle <= 0:
		content.State = messages.StateUnknown
	case r.extras.notFound != nil:
		content.State = messages.StateFailed
	default:
		content.State = messages.StateCompleted
		if err := host.Guard(func() error { return d.encode(r.value, &content) }); err != nil {
			return d.table.Failed(durable.OpEncode, err)
		}
	}
	_, err := d.table.Write(context.Background(), content, ifToken)
	if err == nil {
		r.noteSaved()
	}
	return err
}

func (d *disk[K, V]) encode(value V, content *store.Content) error {
	args, raw, err := d.format.Encode(value)
	if err != nil {
		return err
	}
	content.Args, content.RawSize = args, int64(len(raw))
	content.Value, err = payload.Pack(raw)
	return err
}

// put stores a value that was set.
func (d *disk[K, V]) put(r *record[K, V]) error {
	key, err := d.format.EncodeKey(r.deadline.Key)
	d.tie(r, key, d.cache.env.Now())
	if err != nil {
		return err
	}
	if err = d.save(r, ""); err != nil && !d.table.Hanging() {
		// The old value must not come back once the new one leaves memory.
		_, _ = d.table.Delete(context.Background(), key, "")
	}
	return err
}

func (d *disk[K, V]) remove(key K) (int, error) {
	encoded, err := d.format.EncodeKey(key)
	if err != nil {
		return 0, err
	}
	return d.table.Delete(context.Background(), encoded, "")
}
