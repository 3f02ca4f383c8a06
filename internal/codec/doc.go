// Package codec turns arguments into keys and results into stored values, both
// as CBOR, and back.
//
// A type is compiled once into a plan that encodes and decodes it. [Keys] and
// [Values] share the plans' code and differ in what they admit: a key has to
// tell arguments apart, so it reads unexported fields and trusts no marshaler;
// a value has to come back whole, so it leaves what is private to a marshaler
// where the type has one.
//
// The narrow rules are those of the first release. They refuse contexts and, in a
// value, unexported fields, protobuf messages and interfaces with methods. A type
// that they take keeps the bytes and the signature that they give it.
//
// The package knows nothing of actors or stores, and its error texts never hold
// the contents of a key or a value.
package codec
