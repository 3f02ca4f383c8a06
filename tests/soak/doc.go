// Package soak mixes kills, freezes and database restarts over three replicas that
// run requests with steps, and then counts the effects. It has only tests.
//
//	go test ./tests/soak -faults 2000 -timeout 1h -v
package soak
