// Package request holds what a tracker and an operator's tools must agree on:
// how a request's history is stored, how requests are found and paged through, and
// the rules for settling them from outside, one or many.
// It knows no Go type of a value, and nothing of actors.
package request
