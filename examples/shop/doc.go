// Shop is a small service on one SQLite file or one PostgreSQL schema, with a
// paginated catalogue, a memoized shipping quote and a checkout that finishes
// by itself after a crash. It listens on loopback only. docs/shop.md is a walk
// through it, and checkout.go is the place to start reading.
//
//	shop [-db FILE-OR-URL] [-port 8080] [-provider URL] [-check-after 10s] [-lease 5s] [-grace 10s]
//
// A PostgreSQL URL's parameter "schema" names the schema of the shop's tables too.
// Shops on several ports can share one database. On SIGTERM or Ctrl-C the shop waits
// for running checkouts. Those that outlast -grace halt, and it exits with status 1.
// The next shop resumes them.
//
// # Routes
//
//	GET  /products    category (tea or ware), limit, and after, which is the last page's "next"
//	GET  /shipping    country (DE, FR, GB, JP or US) and grams
//	POST /checkout    JSON with sku, count, country and an optional card
//	GET  /orders      the customer's orders, also those that are still being paid
//	GET  /stock       what is left of each product
//	GET  /metrics     Prometheus metrics
//	GET  /inspector/  the inspector, read-only
//
// /checkout and /orders need the header Shop-Customer. It stands in for authentication:
// the shop believes whatever it says.
//
// # Checkout
//
// A checkout needs an Idempotency-Key. Its request's ID is the hash of the customer, a
// colon and that key. The body and the customer are its details, so they have up to 64
// KiB together. An order without a card is paid on delivery.
//
// A bad basket gets 400, as does a card without -provider. The card "declined" gets
// 402, and its stock is given back. If too few are in stock, the answer is 422.
// "Shop-Pause: 30s" holds a checkout after its order is written, and "Shop-Panic: yes"
// crashes it there.
package main
