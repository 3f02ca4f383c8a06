package link

import (
	"encoding/binary"
	"fmt"

	"github.com/keyactor/keyactor/internal/fifo"
)

const (
	// window is the most bytes that are sent and not acknowledged.
	window       = 512 << 10
	maxFrameSize = window / 4
	lengthSize   = 4
)

// outbound cuts messages into the parts of a stream. Its session synchronises it.
type outbound struct {
	messages fifo.Queue[[]byte]
	// length and body are what is left of the message that is being sent.
	length, body       []byte
	buffer             [lengthSize]byte
	queued             int
	sent, acknowledged uint64
}

func (o *outbound) push(message []byte) {
	o.messages.Push(message)
	o.queued += lengthSize + len(message)
}

func (o *outbound) sendable() int {
	return min(o.queued, maxFrameSize, window-int(o.sent-o.acknowledged))
}

func (o *outbound) ready() bool { return o.sendable() > 0 }

// take appends the bytes that may be sent now.
func (o *outbound) take(frame []byte) []byte {
	room := o.sendable()
	o.queued, o.sent = o.queued-room, o.sent+uint64(room)
	for room > 0 {
		if len(o.length)+len(o.body) == 0 {
			o.body, _ = o.messages.Pop()
			o.length = binary.BigEndian.AppendUint32(o.buffer[:0], uint32(len(o.body)))
		}
		rest := &o.length
		if len(o.length) == 0 {
			rest = &o.body
		}
		part := min(room, len(*rest))
		frame, *rest, room = append(frame, (*rest)[:part]...), (*rest)[part:], room-part
	}
	if len(o.body) == 0 {
		o.body = nil
	}
	return frame
}

// inbound puts messages together again.
type inbound struct{ partial []byte }

// feed delivers each message that the part completes.
func (in *inbound) feed(part []byte, deliver func(message []byte)) error {
	stream := part
	if len(in.partial) > 0 {
		stream = append(in.partial, part...)
	}
	for len(stream) >= lengthSize {
		size := binary.BigEndian.Uint32(stream)
		if size > MaxMessageSize {
			return fmt.Errorf("a message has %d bytes; the limit is %d", size, MaxMessageSize)
		}
		end := lengthSize + int(size)
		if len(stream) < end {
			break
		}
		deliver(stream[lengthSize:end])
		stream = stream[end:]
	}
	if in.partial = stream; len(stream) == 0 {
		in.partial = nil
	}
	return nil
}
