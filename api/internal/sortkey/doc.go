// Package sortkey encodes the parts of a sort key as bytes whose order is the
// order of the rows, and names the places between rows.
//
// A wrapper is a pointer, an interface or a struct that stands for one value or
// for null, as sql.NullInt64 does. It is encoded as that value, or as nil. Types
// of other modules are known by their fields and methods, so none is imported.
//
// Cursors hold these bytes, so a change of the encoding needs a new version in
// package cursor. There has been one: json.Number and net.IP were first encoded
// as text. A key with a part of either type is called revised.
//
// The package knows nothing of tables or actors, and its error texts name
// types, never values.
package sortkey
