// Package resident is where a cache and its filter actor meet: what the actor
// knows of a record, and how the cache calls the actor. It knows neither the
// types of keys and values nor any policy.
package resident
