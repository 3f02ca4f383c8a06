// Package link carries messages of bytes between processes, over Proto.Actor's
// remoting. It knows nothing of what they say.
//
// A [Node] is one actor system's end of all its sessions. A [Session] delivers
// its messages once and in order, until it ends. It ends when either side closes
// it, when the connection breaks, when a frame is lost, or after [SilenceLimit]
// without a frame. So each side learns in bounded time that the other is gone,
// whether that was killed, frozen or restarted.
//
// # The envelope
//
// A frame is a google.protobuf.Any with the type URL "keyactor/v1". Every process
// with remoting knows that type, and one that it did not know would crash it. The
// value is a byte for the frame's kind, eight for the session's number, and a body:
//
//	hello    the dialer's address
//	welcome  nothing
//	data     two varints, the offset of the bytes that follow and how many have been
//	         received; then part of a stream, in which each message follows its length
//	reset    why the session has ended
//
// The kind's top bit is set in the dialer's frames. A node answers any other version
// with an Any of the type URL "keyactor/refused", whose value is the reason.
//
// Remoting breaks a connection on a batch of over 4 MiB, and puts all that is queued
// into one. So a session has at most 512 KiB unacknowledged.
package link
