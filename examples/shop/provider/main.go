// Provider stands in for the shop's payment provider. It can be asked about a key,
// and it charges again when a key is repeated. It listens on loopback only, and
// keeps its ledger in memory.
//
//	provider [-port 8081]
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// maxDelay is the most that a call takes on its way in, and again on its way out.
const maxDelay = 40 * time.Millisecond

// entry is a charge or a receipt.
type entry struct {
	Key       string `json:"key"`
	Reference string `json:"reference"`
	Card      string `json:"card,omitempty"`
	Cents     int    `json:"cents"`
	Declined  bool   `json:"declined,omitempty"`
}

type ledger struct {
	skipsRepeats bool

	mu      sync.Mutex
	entries []entry
}

func main() {
	log.SetFlags(0)
	port := flag.Int("port", 8081, "the port on 127.0.0.1; 0 picks a free one")
	flag.Parse()
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", *port))
	if err != nil {
		log.Fatalf("provider: %v; -port chooses another port", err)
	}
	charges, receipts, mux := &ledger{}, &ledger{skipsRepeats: true}, http.NewServeMux()
	mux.HandleFunc("POST /charges", charges.post)
	mux.HandleFunc("GET /charges", charges.list)
	mux.HandleFunc("POST /receipts", receipts.post)
	mux.HandleFunc("GET /receipts", receipts.list)
	fmt.Printf("listening on http://%s\n", listener.Addr())
	log.Fatal("provider: ", (&http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}).Serve(listener))
}

// post goes on when its caller has died, as a real provider does.
func (l *ledger) post(w http.ResponseWriter, r *http.Request) {
	var e entry
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<16)).Decode(&e); err != nil || e.Key == "" {
		http.Error(w, `the body must be JSON with a "key", of at most 64 KiB`, http.StatusBadRequest)
		return
	}
	e.Declined = e.Card == "declined"
	time.Sleep(rand.N(maxDelay))
	l.add(e)
	time.Sleep(rand.N(maxDelay))
	if e.Card == "silent" {
		panic(http.ErrAbortHandler) // The card is charged, and the connection closes with no answer.
	}
	writeJSON(w, e)
}

func (l *ledger) add(e entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.skipsRepeats || !slices.ContainsFunc(l.entries, func(old entry) bool { return old.Key == e.Key }) {
		l.entries = append(l.entries, e)
	}
}

// list gives the entries with the parameter "key", or all of them.
func (l *ledger) list(w http.ResponseWriter, r *http.Request) {
	key, found := r.URL.Query().Get("key"), []entry{}
	l.mu.Lock()
	for _, e := range l.entries {
		if key == "" || e.Key == key {
			found = append(found, e)
		}
	}
	l.mu.Unlock()
	writeJSON(w, found)
}

func writeJSON(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // It fails only if the client has gone.
}
