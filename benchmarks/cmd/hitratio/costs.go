package main

import (
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"slices"
)

// pricing gives what a miss of the key costs.
type pricing func(key string) float64

var distributions = map[string]func(*rand.Rand) float64{
	"lognormal": func(random *rand.Rand) float64 { return math.Exp(1.5 * random.NormFloat64()) },
	"tenth": func(random *rand.Rand) float64 {
		if random.IntN(10) == 0 {
			return 50
		}
		return 1
	},
}

// fixedCosts draws a key's cost from the key and the seed alone, so that every
// contender pays the same for it.
func fixedCosts(draw func(*rand.Rand) float64, seed uint64) pricing {
	return func(key string) float64 {
		hash := fnv.New64a()
		hash.Write([]byte(key))
		return draw(rand.New(rand.NewPCG(seed, hash.Sum64())))
	}
}

// pickMeasure returns hit ratios, or with a distribution, costs as a share of otter's.
func pickMeasure(distribution string, seed uint64, contenders []contender) (measure, error) {
	if distribution == "" {
		return hitRatios(contenders), nil
	}
	draw, known := distributions[distribution]
	if !known {
		return measure{}, fmt.Errorf("-costs: %q is not lognormal or tenth", distribution)
	}
	otter := slices.IndexFunc(contenders, func(c contender) bool { return c.name == "otter" })
	if otter < 0 {
		return measure{}, errors.New("-costs: the figures are shares of otter's, so -columns must include it")
	}
	share := func(own replay, all []replay) float64 { return own.paid / all[otter].paid }
	return measure{contenders, fixedCosts(draw, seed), share, 3}, nil
}
