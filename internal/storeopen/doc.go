// Package storeopen opens the store that one string names, for programs that
// take a file or a PostgreSQL URL in the same place. It links both drivers.
package storeopen
