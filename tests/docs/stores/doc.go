// Package stores compiles the snippets of the pages on stores and deploying.
package stores
