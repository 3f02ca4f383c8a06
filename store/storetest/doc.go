// Package storetest checks an implementation of [store.Store] against the contract.
// [Run] covers the store, and [RunTransactor] its transactions if it has any.
//
// It reaches a store only through the interface, so it cannot cut the power or
// age the log of changes: durability and [store.ErrGap] need tests of your own.
package storetest
