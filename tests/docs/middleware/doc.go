// Package middleware compiles the snippets of the manual's pages on HTTP.
package middleware
