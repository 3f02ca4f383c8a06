// Package replicas tests, through the public API and on real PostgreSQL and Redis
// servers, that caches and trackers hold across replicas while parts of the system fail.
package replicas
