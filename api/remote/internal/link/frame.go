package link

import (
	"encoding/binary"
	"errors"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/protobuf/types/known/anypb"
)

const (
	typeURL        = "keyactor/v1"
	refusedTypeURL = "keyactor/refused"
	// anyAddress stands for the receiver's own address, whatever it is.
	anyAddress = "nonhost"
)

const (
	kindHello = iota + 1
	kindWelcome
	kindData
	kindReset

	byDialer = 0x80
	headSize = 9
)

func appendHead(frame []byte, kind byte, id sessionID) []byte {
	if id.dialed {
		kind |= byDialer
	}
	return binary.BigEndian.AppendUint64(append(frame, kind), id.number)
}

// splitFrame returns the session's ID as the frame's receiver knows it.
func splitFrame(frame []byte) (kind byte, id sessionID, body []byte, ok bool) {
	if len(frame) < headSize {
		return 0, id, nil, false
	}
	id = sessionID{number: binary.BigEndian.Uint64(frame[1:]), dialed: frame[0]&byDialer == 0}
	return frame[0] &^ byDialer, id, frame[headSize:], true
}

// parcel stands for a frame in remoting's queue, and makes it when the connection is ready.
// So one frame takes all that has piled up, and nothing is sent for a session that has ended meanwhile.
type parcel struct {
	to   *actor.PID
	fill func() *anypb.Any
}

// Serialize implements [remote.RootSerializable].
func (p *parcel) Serialize() (remote.RootSerialized, error) {
	// Remoting has chosen the connection by now. If the receiver knew itself by
	// another name than this one, it would pass the frame on to itself for ever.
	p.to.Address = anyAddress
	return sealed{p.fill()}, nil
}

type sealed struct{ *anypb.Any }

// Deserialize implements [remote.RootSerialized]. It is never called: the receiver gets a plain Any.
func (sealed) Deserialize() (remote.RootSerializable, error) { return nil, errors.ErrUnsupported }
