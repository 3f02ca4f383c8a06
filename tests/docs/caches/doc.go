// Package caches compiles the snippets of the pages on caching, upstreams, eviction, pagination, durability and codecs.
package caches
