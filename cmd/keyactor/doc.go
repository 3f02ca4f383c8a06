// Keyactor looks into a store and repairs it: it summarizes, lists, shows and
// deletes cached entries, and settles halted requests and their steps.
//
// It is safe beside running services, since it makes only the calls that they
// make. It does not know their Go types, and never creates a store. Run
// "keyactor --help" for the commands.
package main
