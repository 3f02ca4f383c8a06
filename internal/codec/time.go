package codec

import (
	"path"
	"sync"
	"time"
)

// The labels in a time's map, in canonical order.
const (
	labelSeconds      = "\x01" // 1
	labelNanoseconds  = "\x28" // -9
	labelAbbreviation = "\x64abbr"
	labelZone         = "\x64zone"
	labelOffset       = "\x66offset"
)

// zoneName names a location. A key takes the name that TZ gives the local zone,
// which is what a function would see; a value is to come back in time.Local.
func (c *compiler) zoneName(zone *time.Location) string {
	if !c.forKeys && zone == time.Local {
		return "Local"
	}
	return zone.String()
}

// time writes Unix seconds and nanoseconds; outside UTC also the zone's name and
// offset; and for a zone with rules also its abbreviation. The name counts,
// since noon in Lima and in New York can be one instant, but not half a year on.
func (e *encoder) time(t time.Time, zone string) error {
	abbreviation, offset := t.Zone()
	start, end := t.ZoneBounds()
	fixed := abbreviation == zone && start.IsZero() && end.IsZero()
	utc := fixed && zone == "UTC" && offset == 0

	e.head(majorTag, tagTime)
	switch {
	case utc:
		e.head(majorMap, 2)
	case fixed:
		e.head(majorMap, 4)
	default:
		e.head(majorMap, 5)
	}
	e.buf = append(e.buf, labelSeconds...)
	e.int(t.Unix())
	e.buf = append(e.buf, labelNanoseconds...)
	e.int(int64(t.Nanosecond()))
	if utc {
		return nil
	}
	if !fixed {
		e.buf = appendString(append(e.buf, labelAbbreviation...), abbreviation)
	}
	e.buf = appendString(append(e.buf, labelZone...), zone)
	e.buf = append(e.buf, labelOffset...)
	e.int(int64(offset))
	return nil
}

var errBadTime = faultf("the time is malformed")

// labelled reads the next entry of a time's map, unless *err is set already.
func labelled[T any](d *decoder, label string, read func(*decoder) (T, error), err *error) (value T) {
	if *err != nil {
		return value
	}
	if len(d.data) < len(label) || string(d.take(uint64(len(label)))) != label {
		*err = errBadTime
		return value
	}
	value, *err = read(d)
	return value
}

func (d *decoder) time() (time.Time, error) {
	if d.major() == majorText {
		text, _ := d.string()
		t, err := time.ParseInLocation(time.RFC3339Nano, text, time.UTC)
		if err != nil {
			return t, faultf("found text that is not an RFC 3339 time, such as 2006-01-02T15:04:05Z")
		}
		return t, nil
	}
	if !d.skipTag(tagTime) {
		return time.Time{}, d.unexpected("a time")
	}
	n, err := d.length(majorMap)
	if err != nil || n != 2 && n != 4 && n != 5 {
		return time.Time{}, errBadTime
	}
	seconds := labelled(d, labelSeconds, readInteger[int64], &err)
	nanoseconds := labelled(d, labelNanoseconds, readInteger[uint32], &err)
	if nanoseconds >= 1e9 {
		err = errBadTime
	}
	t := time.Unix(seconds, int64(nanoseconds)).UTC()
	if n == 2 {
		return t, err
	}
	var abbreviation string
	if n == 5 {
		abbreviation = labelled(d, labelAbbreviation, (*decoder).string, &err)
	}
	name := labelled(d, labelZone, (*decoder).string, &err)
	offset := labelled(d, labelOffset, readInteger[int], &err)
	if n == 4 || err != nil {
		return t.In(time.FixedZone(name, offset)), err
	}
	if zone := findZone(name); zone != nil {
		if _, found := t.In(zone).Zone(); found == offset {
			return t.In(zone), nil
		}
	}
	// This machine lacks the zone or has other rules for it; the offset must hold.
	return t.In(time.FixedZone(abbreviation, offset)), nil
}

func readLocation(d *decoder) (time.Location, error) {
	t, err := d.time()
	return *t.Location(), err
}

// zones holds each *time.Location by name, since loading one reads a file.
var zones sync.Map

func findZone(name string) *time.Location {
	if name == "Local" || name == time.Local.String() {
		return time.Local
	}
	if zone, ok := zones.Load(name); ok {
		return zone.(*time.Location)
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil
	}
	if name == path.Clean(name) { // other spellings are without number
		zones.Store(name, zone)
	}
	return zone
}
