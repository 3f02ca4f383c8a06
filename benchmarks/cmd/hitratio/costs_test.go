package main

import (
	"math"
	"strconv"
	"testing"
)

func TestCostsAreFixedAndFollowTheirDistribution(t *testing.T) {
	const keys = 20_000
	lognormal, tenth := fixedCosts(distributions["lognormal"], 1), fixedCosts(distributions["tenth"], 1)
	var variance, mean float64
	for i := range keys {
		key := strconv.Itoa(i)
		variance += math.Log(lognormal(key)) * math.Log(lognormal(key)) / keys
		mean += tenth(key) / keys
	}
	if sigma := math.Sqrt(variance); math.Abs(sigma-1.5) > 0.05 || math.Abs(mean-5.9) > 0.4 {
		t.Errorf("σ is %.2f, want 1.5; the mean is %.2f, want 5.9", sigma, mean)
	}
}

func TestCostsAreSharesOfOtters(t *testing.T) {
	contenders, err := pickColumns(allContenders(true), "CostAware,otter")
	if err != nil {
		t.Fatal(err)
	}
	m, err := pickMeasure("tenth", 1, contenders)
	if err != nil {
		t.Fatal(err)
	}
	rows, err := m.rows(workload{"random", randomKeys(1, 5000, 300), []int{60}})
	if err != nil {
		t.Fatal(err)
	}
	if shares := rows[0].ratios; shares[0] > 0.5 || shares[1] != 1 {
		t.Errorf("shares: %v", shares)
	}
}
