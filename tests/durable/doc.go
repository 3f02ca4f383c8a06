// Package durable holds the tests of caches, memos and trackers on SQLite. They
// use only the public API, with real files and real child processes.
package durable
