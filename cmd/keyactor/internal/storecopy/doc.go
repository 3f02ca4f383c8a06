// Package storecopy copies one store to another, FROM to TO, so that a service
// started on TO runs nothing twice. It goes through the interfaces of package
// store, and never changes FROM.
//
// A record's stamp stands for one write of it, and is the same in both stores.
// With each record, and in the same commit, TO gets a note of the stamp that FROM
// had. A later copy compares the three, and so knows which store has changed:
//
//	TO has FROM's stamp                      the record is there
//	FROM has the note's stamp                TO has changed or removed it, and that stands
//	TO has the note's stamp, or has nothing  it is copied
//	neither has                              a request is a conflict; TO's entry stands
//
// A copy never removes a request, and never replaces one that has completed.
// Anything but an entry counts as a request, so a kind from a later version is as safe.
package storecopy
