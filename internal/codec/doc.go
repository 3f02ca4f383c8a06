// Package codec turns arguments into keys and results into stored values, both
// as CBOR, and back.
//
// A type is compiled once into a plan that encodes and decodes it. [Keys] and
// [Values] share the plans' code and differ in what they admit: a key has to
// tell arguments apart, so it reads unexported fields and trusts no marshaler;
// a value has to come back whole, so it leaves what is private to a marshaler.
//
// The package knows nothing of actors, stores or compression, and its error
// texts never hold the contents of a key or a value.
package codec
