// Package operating compiles the snippets of the manual's pages on events and telemetry.
package operating
