// Package pgtest gives tests and benchmarks a real PostgreSQL server.
//
// [URL] names a fresh schema on the server in KEYACTOR_POSTGRES_URL, or else on a
// throwaway one that the package starts on loopback from installed binaries. With
// neither it skips the test, or fails it where CI is set. A package that calls it
// stops the server in its TestMain:
//
//	func TestMain(m *testing.M) { os.Exit(pgtest.Run(m)) }
//
// [Private] is a server that a test may stop and restart, and [NewProxy] stands
// between a client and any server to cut, hang or lose what passes.
package pgtest
