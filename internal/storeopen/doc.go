// Package storeopen opens the store that one string names, for programs that
// take a file or a server's URL in the same place. It links all the drivers.
package storeopen
