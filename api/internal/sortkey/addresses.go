package sortkey

import (
	"net"
	"net/netip"
)

// appendIP gives an IPv4 address one key, whether it is held in 4 bytes or in 16.
func appendIP(key []byte, ip net.IP, t *tally) []byte {
	if len(ip) == 0 {
		return append(key, tagNil)
	}
	if short := ip.To4(); short != nil {
		ip = short
	}
	return appendAddress(key, ip, "", t)
}

// appendAddr orders as [netip.Addr.Compare] does.
func appendAddr(key []byte, addr netip.Addr, t *tally) []byte {
	return appendAddress(key, addr.AsSlice(), addr.Zone(), t)
}

// appendPrefix orders as [netip.Prefix.Compare] does.
func appendPrefix(key []byte, prefix netip.Prefix, t *tally) []byte {
	key = appendInt(appendAddr(key, prefix.Masked().Addr(), t), int64(prefix.Bits()))
	return appendAddr(key, prefix.Addr(), t)
}

func appendAddress(key, address []byte, zone string, t *tally) []byte {
	t.text += len(address)
	key = appendUint(append(key, tagAddress), uint64(len(address)))
	return appendText(append(key, address[:min(len(address), MaxText)]...), zone, t)
}
