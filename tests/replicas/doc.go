// Package replicas tests, through the public API and on a real PostgreSQL server,
// that caches and trackers hold across replicas while parts of the system fail.
package replicas
