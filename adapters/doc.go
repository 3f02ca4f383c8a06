// Package adapters puts the idempotency middleware in front of routers and RPC
// servers. Import the one that you need: idemgin, idemecho, idemfiber, idemgrpc or
// idemconnect. It is a module of its own, so that keyactor links none of them.
package adapters
