package inspector

import (
	"cmp"
	"slices"
	"time"
)

const (
	// Names share sampleBudget entries, and each gets between the two bounds.
	sampleBudget            = 40_000
	leastSample, mostSample = 50, 2000

	largestShown = 10
	// maxShownValue keeps the page from decoding megabytes to show one line.
	maxShownValue = 1 << 20
	tooLargeText  = "(too large to show)"
)

func sampleSize(names int) int { return min(max(sampleBudget/max(names, 1), leastSample), mostSample) }

// profile describes what is kept under one name.
type profile struct {
	Name, Kind string
	// InMemory means that the name has no store, so that nothing is compressed.
	InMemory bool
	// Estimated means that the figures come from a sample of Sampled records.
	Estimated bool
	Sampled   int

	Records, Processing, Failed, Halted, Hits int64
	ArgsBytes, ValueBytes, RawBytes           int64

	// The boxes are nil without a finished record, and Idle and HitSpread for a tracker and for actors.
	Size, Age, Idle *box
	// MaxAge and MaxIdle are the longest limits in the sample; zero is none.
	MaxAge, MaxIdle seconds
	// HitSpread counts the sampled entries by hitBands.
	HitSpread []int
}

// hitBands are the least hits of each band. The page has their labels.
var hitBands = []int64{0, 1, 2, 10, 100}

// specimen is one finished record, from memory or from a store.
type specimen struct {
	bytes, hits int64
	age, idle   time.Duration
	// A limit of zero is none.
	maxAge, maxIdle time.Duration
}

func (s *specimen) setTimes(now, created, lastHit time.Time) {
	s.age = now.Sub(created)
	if s.idle = s.age; lastHit.After(created) {
		s.idle = now.Sub(lastHit)
	}
}

// describe fills in the distributions. Only a cache's entries count their reads.
func (p *profile) describe(sample []specimen, countsReads bool) {
	if len(sample) == 0 {
		return
	}
	p.Size = boxOf(sample, func(s specimen) float64 { return float64(s.bytes) })
	p.Age = boxOf(sample, func(s specimen) float64 { return float64(secondsOf(s.age)) })
	for _, s := range sample {
		p.MaxAge, p.MaxIdle = max(p.MaxAge, secondsOf(s.maxAge)), max(p.MaxIdle, secondsOf(s.maxIdle))
	}
	if !countsReads {
		return
	}
	p.Idle = boxOf(sample, func(s specimen) float64 { return float64(secondsOf(s.idle)) })
	p.HitSpread = make([]int, len(hitBands))
	for _, s := range sample {
		next, _ := slices.BinarySearch(hitBands[1:], s.hits+1)
		p.HitSpread[next]++
	}
}

// box holds the least value, the three quartiles and the greatest.
type box [5]float64

func boxOf(sample []specimen, measure func(specimen) float64) *box {
	values := make([]float64, len(sample))
	for i, s := range sample {
		values[i] = measure(s)
	}
	slices.Sort(values)
	var b box
	for quarter := range b {
		b[quarter] = values[((len(values)-1)*quarter+2)/4]
	}
	return &b
}

// finish puts the view in order, and reveals the largest entries that remain.
func (v *contentsView) finish() *contentsView {
	slices.SortFunc(v.Names, func(a, b profile) int { return cmp.Compare(a.Name, b.Name) })
	v.trimLargest()
	for i := range v.Largest {
		v.Largest[i].reveal(&v.Largest[i])
	}
	return v
}

func (v *contentsView) trimLargest() {
	slices.SortStableFunc(v.Largest, func(a, b entryRow) int {
		return cmp.Compare(b.ArgsBytes+b.ValueBytes, a.ArgsBytes+a.ValueBytes)
	})
	v.Largest = v.Largest[:min(len(v.Largest), largestShown)]
}
