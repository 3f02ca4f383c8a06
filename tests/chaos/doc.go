// Package chaos holds the tests that crash workers and actors under concurrent
// load, through the public API: histories that are checked against plain models,
// and a soak that runs only when it is asked for.
package chaos
