// Package storeadmin reads and settles tracked requests straight in a store, for
// the keyactor command and the inspector. It needs no running service, and so
// knows no Go type of a value.
package storeadmin
