// Package supervisor routes a message to its key's actor; starts, restarts and
// retires key actors; and delivers their deadlines. It knows nothing of caching.
//
// Programs use it through package api. A supervisor can be started only from
// inside this module.
package supervisor
