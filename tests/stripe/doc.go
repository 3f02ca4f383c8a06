// Package stripe tests the HTTP middleware with clients that retry by themselves:
// stripe-go and go-retryablehttp. It is a module of its own, so that the library
// depends on neither. Every client talks to a server on the loopback interface.
package stripe
