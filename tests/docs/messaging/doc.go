// Package messaging compiles the snippets of the pages on actors, messages and other processes.
package messaging
