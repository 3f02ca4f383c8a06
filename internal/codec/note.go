package codec

import "encoding/binary"

// noteMark cannot begin CBOR or JSON, the two encodings whose results have a note.
const noteMark = 0xff

// JoinNote returns a step's result with its note, if it has one, in memory of its own.
func JoinNote(note, result []byte) []byte {
	joined := make([]byte, 0, 1+binary.MaxVarintLen32+len(note)+len(result))
	if len(note) > 0 {
		joined = append(binary.AppendUvarint(append(joined, noteMark), uint64(len(note))), note...)
	}
	return append(joined, result...)
}

// CutNote undoes [JoinNote] for a result of the named codec.
func CutNote(codecName string, joined []byte) (note, result []byte) {
	if codecName != "cbor" && codecName != "json" || len(joined) == 0 || joined[0] != noteMark {
		return nil, joined
	}
	size, width := binary.Uvarint(joined[1:])
	if width <= 0 || size > uint64(len(joined)-1-width) {
		return nil, joined
	}
	return joined[1+width:][:size], joined[1+width:][size:]
}
