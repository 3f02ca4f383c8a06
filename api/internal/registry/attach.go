package registry

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/keyactor/keyactor/internal/engine"
	"github.com/keyactor/keyactor/internal/storeclient"
	"github.com/keyactor/keyactor/messages"
	"github.com/keyactor/keyactor/store"
)

// Attach gives the component its table in the store. Only a function passed to Add calls it.
func (r *Registry) Attach(component *Component, s store.Store, lease time.Duration) error {
	value := reflect.ValueOf(s)
	if value.Kind() == reflect.Pointer && value.IsNil() {
		return fmt.Errorf("%w: Store is a nil %T", messages.ErrInvalid, s)
	}
	if forgetful, ok := s.(store.Forgetful); ok && component.Kind.stored() != store.KindEntry {
		if err := r.checkDurable(forgetful); err != nil {
			return err
		}
	}
	component.Table = r.link(s, value.Comparable()).Table(component.Name, component.Kind.stored(), lease)
	return nil
}

func (r *Registry) checkDurable(s store.Forgetful) error {
	ctx, cancel := context.WithTimeout(r.env.Lifetime, r.env.StoreTimeout)
	defer cancel()
	switch err := engine.Guard(func() error { return s.CheckDurable(ctx) }); {
	case errors.Is(err, store.ErrMayForget):
		return fmt.Errorf("%w: %w", messages.ErrInvalid, err)
	case err != nil:
		return fmt.Errorf("%w: checking that the server keeps its records: %w", messages.ErrStore, err)
	}
	return nil
}

func (r *Registry) link(s store.Store, shareable bool) *storeclient.Link {
	if !shareable {
		return storeclient.Connect(r.env, s)
	}
	if r.links[s] == nil {
		r.links[s] = storeclient.Connect(r.env, s)
	}
	return r.links[s]
}
