package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/keyactor/keyactor/benchmarks/internal/bench"
)

// order has its members out of alphabetical order, so the fingerprint must sort every object.
type order struct {
	Customer string `json:"customer"`
	Currency string `json:"currency"`
	Address  struct {
		Street   string `json:"street"`
		Postcode string `json:"postcode"`
		Country  string `json:"country"`
	} `json:"address"`
	Lines []line `json:"lines"`
	Gift  bool   `json:"gift"`
}

type line struct {
	SKU         string `json:"sku"`
	Description string `json:"description"`
	Count       int    `json:"count"`
	Cents       int    `json:"cents"`
}

var orderJSON = func() []byte {
	o := order{Customer: "cus_9f3a61c07be24d58", Currency: "EUR"}
	o.Address.Street, o.Address.Postcode, o.Address.Country = "1 Example Street", "75001", "FR"
	for i := range 10 {
		o.Lines = append(o.Lines, line{fmt.Sprint("sku-", 1000+i), "Loose leaf tea, second flush, 250 g", 1 + i%3, 650 + 10*i})
	}
	return bench.Must(json.Marshal(o))
}()

// Neither handler does any I/O, which in a real one would dwarf the middleware.
var handlers = []struct {
	name  string
	serve http.HandlerFunc
}{
	{"decodes the order and encodes a receipt", func(w http.ResponseWriter, r *http.Request) {
		var o order
		bench.Check(json.NewDecoder(r.Body).Decode(&o))
		receipt := struct {
			Customer string `json:"customer"`
			Cents    int    `json:"cents"`
		}{Customer: o.Customer}
		for _, l := range o.Lines {
			receipt.Cents += l.Count * l.Cents
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusCreated)
		bench.Check(json.NewEncoder(w).Encode(receipt))
	}},
	{"discards the body and writes a constant", func(w http.ResponseWriter, r *http.Request) {
		bench.Must(io.Copy(io.Discard, r.Body))
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusCreated)
		bench.Must(io.WriteString(w, `{"customer":"cus_9f3a61c07be24d58","cents":13230}`))
	}},
}
