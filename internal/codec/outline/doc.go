// Package outline describes how a type decodes, so that a stored value is not
// read by a type that would take it for another.
//
// An outline is a graph of nodes. Each has a form, such as "int" or "struct", and
// parts. It leaves out pointers, the order of fields and, where it can, the names
// of types, since those change without harm.
//
// A digest is an outline's hash. A cached entry keeps only that, because a miss is
// cheap. A tracked result cannot be computed again, so it keeps a note: the digest
// and the outline itself, by which a later type is found to fit or not.
//
// The package encodes no values, and its error texts hold none.
package outline
