// Package connstring tells a file's path from the address of a server.
package connstring

import "regexp"

var connectionString = regexp.MustCompile(`(?i)://|^(postgres(ql)?|rediss?):.*@|(^|[\s;])(host|dbname|password)\s*=`)

// Is reports whether a location is a URL or a list of keywords,
// and so is no file's name and may hold a password.
func Is(location string) bool { return connectionString.MatchString(location) }
