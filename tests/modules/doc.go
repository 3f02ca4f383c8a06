// Package modules runs the tests of the modules inside this one, which
// "go test ./..." would pass by. The benchmarks' module is left out.
package modules
