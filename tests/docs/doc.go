// Package docs checks the manual: its links, its Go snippets and its tutorial.
//
// A snippet must stand, line for line, in a Go file of this repository, so that it is
// compiled. The files here give a home to those that no example has. They are never run.
package docs
