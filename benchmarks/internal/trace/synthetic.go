package trace

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
)

// Trace is a named sequence of keys.
type Trace struct {
	Name string
	Keys []string
}

// pattern gives the key of each access. It is called in order, from 0.
type pattern func(access int) int

// Synthetic returns one trace of the given length for each kind of workload
// that is known to trouble some policy. Equal seeds give equal traces.
func Synthetic(seed uint64, accesses int) []Trace {
	random := rand.New(rand.NewPCG(seed, 0))
	var traces []Trace
	add := func(name string, keyAt pattern) { traces = append(traces, generate(name, accesses, keyAt)) }

	for _, skew := range []float64{0.6, 0.8, 1, 1.2} {
		add(fmt.Sprint("zipf ", skew), zipf(random, 50_000, skew))
	}
	add("hot set, scans between", alternating(5000, zipf(random, 5000, 0.9), scan))
	add("hot set, scan within", mixed(random, zipf(random, 5000, 0.9), scan))
	add("hot set, loop within", mixed(random, zipf(random, 5000, 0.9), loop(3000)))
	for _, length := range []int{600, 2500, 10_000} {
		add(fmt.Sprint("loop of ", length), loop(length))
	}
	add("loop, scan within", mixed(random, loop(1500), scan))
	add("loop with gaps", withGaps(random, loop(2500)))
	add("there and back over 3000", thereAndBack(3000))
	add("shifting set", shifting(10_000, func(int) int { return random.IntN(1500) }))
	add("shifting zipf", shifting(20_000, zipf(random, 10_000, 0.9)))
	add("shifting loop", shifting(30_000, loop(1500)))
	add("drift", drift(random, 300))
	add("recent keys again", recentAgain(random, 20_000))
	add("each key twice", twice(random, 300))
	add("drift, loop by turns", alternating(50_000, drift(random, 300), loop(2500)))
	for _, length := range []int{600, 750, 6000} {
		add(fmt.Sprint("there and back over ", length), thereAndBack(length))
	}
	add("there and back with gaps", withGaps(random, thereAndBack(3000)))
	add("there and back, hot set within", mixed(random, zipf(random, 5000, 0.9), thereAndBack(3000)))
	add("shifting there and back", shifting(30_000, thereAndBack(3000)))
	add("shifting small set", shifting(5000, func(int) int { return random.IntN(400) }))
	add("sliding set", func(access int) int { return access/20 + random.IntN(2500) })
	return traces
}

// Loop returns the laps of a loop over the given number of keys.
func Loop(length, laps int) Trace {
	return generate(fmt.Sprint("loop of ", length), length*laps, loop(length))
}

func generate(name string, accesses int, keyAt pattern) Trace {
	keys := make([]string, accesses)
	for i := range keys {
		keys[i] = strconv.Itoa(keyAt(i))
	}
	return Trace{name, keys}
}

// zipf takes any skew, where the standard library's needs one above 1.
func zipf(random *rand.Rand, keys int, skew float64) pattern {
	cumulative, total := make([]float64, keys), 0.0
	for rank := range cumulative {
		total += math.Pow(float64(rank+1), -skew)
		cumulative[rank] = total
	}
	return func(int) int {
		rank, _ := slices.BinarySearch(cumulative, total*random.Float64())
		return rank
	}
}

func scan(access int) int { return access }

func loop(length int) pattern { return func(access int) int { return access % length } }

// withGaps leaves out about one access in ten.
func withGaps(random *rand.Rand, keyAt pattern) pattern {
	skipped := 0
	return func(access int) int {
		if random.IntN(10) == 0 {
			skipped++
		}
		return keyAt(access + skipped)
	}
}

func thereAndBack(length int) pattern {
	return func(access int) int { return min(access%(2*length), 2*length-1-access%(2*length)) }
}

// drift reads the newest keys most, and adds one every fifth access.
func drift(random *rand.Rand, meanAge float64) pattern {
	return func(access int) int { return access/5 - int(meanAge*random.ExpFloat64()) }
}

// recentAgain mostly repeats an earlier access, at a distance that is as likely
// to have one order of magnitude as another.
func recentAgain(random *rand.Rand, maxDistance float64) pattern {
	var past []int
	return func(access int) int {
		key := access
		if distance := int(math.Pow(maxDistance, random.Float64())); distance <= access && random.IntN(4) > 0 {
			key = past[access-distance]
		}
		past = append(past, key)
		return key
	}
}

// twice reads each new key, and about once more soon after, as a queue's consumer does.
func twice(random *rand.Rand, meanDelay int) pattern {
	return func(access int) int { return access/2 - access%2*(meanDelay/2+random.IntN(meanDelay)) }
}

// shifting moves a pattern to new keys after each period.
func shifting(period int, keyAt pattern) pattern {
	const beyondAnyKey = 1_000_000
	return func(access int) int { return access/period*beyondAnyKey + keyAt(access) }
}

func alternating(period int, first, second pattern) pattern {
	return interleaved(func(access int) int { return access / period % 2 }, first, second)
}

func mixed(random *rand.Rand, first, second pattern) pattern {
	return interleaved(func(int) int { return random.IntN(2) }, first, second)
}

// interleaved gives each pattern keys of its own and its own count of accesses.
func interleaved(turn func(access int) int, patterns ...pattern) pattern {
	accesses := make([]int, len(patterns))
	return func(access int) int {
		i := turn(access)
		accesses[i]++
		return patterns[i](accesses[i]-1)*len(patterns) + i
	}
}
