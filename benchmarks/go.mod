module github.com/keyactor/keyactor/benchmarks

go 1.26.0

require github.com/keyactor/keyactor v0.0.0

require (
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/dgraph-io/ristretto/v2 v2.4.2 // indirect
	github.com/dustin/go-humanize v1.1.0 // indirect
	github.com/maypok86/otter/v2 v2.4.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/keyactor/keyactor => ../
