// Package rpc runs a unary RPC through the HTTP middleware, for idemgrpc and
// idemconnect. It links neither framework.
//
// A call becomes a POST to the method's path, with the metadata as its header and
// the canonical message as its body. An answer becomes a response, which is stored.
package rpc
