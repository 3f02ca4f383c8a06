package sqlstore

import "regexp"

var connectionString = regexp.MustCompile(`(?i)://|(^|[\s;])(host|dbname|password)\s*=`)

// IsConnectionString reports whether a location is a URL or a list of keywords,
// and so is no file's name and may hold a password.
func IsConnectionString(location string) bool { return connectionString.MatchString(location) }
