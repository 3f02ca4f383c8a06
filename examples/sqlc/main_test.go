package main

import (
	"testing"

	"github.com/keyactor/keyactor/examples/internal/wallettest"
)

func TestMain(m *testing.M) { wallettest.Main(m, main) }

func TestDuplicatesAndACrashPayOnce(t *testing.T) { wallettest.Run(t) }
