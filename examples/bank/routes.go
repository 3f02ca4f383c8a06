package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"regexp"
	"strconv"

	"github.com/keyactor/keyactor/api"
)

const maxCents = 1_000_000_000

var accountName = regexp.MustCompile(`^[a-z0-9-]{1,64}$`)

func (b *bank) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /accounts/{account}", endpoint(func(r *http.Request, account string) (Receipt, error) {
		return b.accounts.Ask(r.Context(), account, Change{})
	}))
	mux.Handle("PUT /accounts/{account}/deposits/{id}", endpoint(func(r *http.Request, account string) (Receipt, error) {
		cents, err := centsOf(r)
		if err != nil {
			return Receipt{}, err
		}
		return b.accounts.AskOnce(r.Context(), account, "deposit "+r.PathValue("id"), Change{cents})
	}))
	mux.Handle("PUT /accounts/{account}/transfers/{id}", endpoint(func(r *http.Request, account string) (Receipt, error) {
		cents, err := centsOf(r)
		if err = errors.Join(err, checkAccount(r.FormValue("to"))); err != nil {
			return Receipt{}, err
		}
		return b.transfer(r.Context(), account+" "+r.PathValue("id"), Transfer{account, r.FormValue("to"), cents})
	}))
	return mux
}

func centsOf(r *http.Request) (int64, error) {
	cents, err := strconv.ParseInt(r.FormValue("cents"), 10, 64)
	if err != nil || cents < 1 || cents > maxCents {
		return 0, fmt.Errorf("%w: cents must be from 1 to %d", api.ErrInvalid, maxCents)
	}
	return cents, nil
}

func checkAccount(name string) error {
	if !accountName.MatchString(name) {
		return fmt.Errorf("%w: an account's name must match %v", api.ErrInvalid, accountName)
	}
	return nil
}

type endpoint func(r *http.Request, account string) (Receipt, error)

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var receipt Receipt
	err := checkAccount(r.PathValue("account"))
	if err == nil {
		receipt, err = e(r, r.PathValue("account"))
	}
	switch {
	case err == nil:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(receipt) // The caller may have gone, and will retry.
	case errors.Is(err, api.ErrInvalid):
		http.Error(w, err.Error(), http.StatusBadRequest)
	case errors.Is(err, api.ErrMismatch):
		http.Error(w, "the ID was used for something else", http.StatusUnprocessableEntity)
	default:
		log.Print(err)
		http.Error(w, "it may or may not have happened; send the same request again", http.StatusServiceUnavailable)
	}
}
