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
//
// # What is stored
//
// The key of a cache or a memo is canonical CBOR: shortest numbers, sorted maps, and structs as
// maps by field name. An argument or filter of more than 1 MiB is keyed by its SHA-256. A
// request's key is its ID, as given.
//
// An argument is stored beside a key that is a SHA-256 or comes from a CacheKey method. From 4
// KiB it is a payload, inside CBOR's tag 22100. From that size the SQL stores pack a key too.
// They find it by its first bytes and its SHA-256, so every release finds the same row.
//
// A value is its codec's bytes, as a payload. A record names its codec: cbor, json, protobuf or
// custom. An entry's version is the user's Version, followed by hashes of the key's and the
// value's shape.
package codec
