// Package bridge has what the adapters share to drive the HTTP middleware from a
// router that is not net/http. It decides nothing about keys, and knows no router.
package bridge
