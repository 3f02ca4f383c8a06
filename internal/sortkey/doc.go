// Package sortkey encodes the parts of a sort key as bytes whose order is the
// order of the rows, and names the places between rows.
//
// Cursors hold these bytes, so a change of the encoding needs a new version in
// package cursor. The package knows nothing of tables or actors, and its error
// texts name types, never values.
package sortkey
