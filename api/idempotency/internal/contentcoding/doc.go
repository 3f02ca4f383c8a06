// Package contentcoding negotiates and undoes HTTP content codings, so that a
// response that was compressed for one client can be given to another.
package contentcoding
