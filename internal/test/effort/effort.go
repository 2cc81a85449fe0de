// Package effort is the switch between the two forms of the tests. The quick
// form is the default. The exhaustive form, which CI runs, makes the same
// assertions over every case and many more rounds.
//
// It imports nothing of zcom, so the tests of any package can use it.
package effort

import (
	"flag"
	"os"
	"runtime"
	"strconv"
	"testing"
)

const variable = "ZCOM_TEST_EXHAUSTIVE"

// Exhaustive reports whether ZCOM_TEST_EXHAUSTIVE=1 asks for the exhaustive form.
//
// Call it from a test, not from TestMain or an initializer. Only then does go test
// see that the result depends on the variable, and keep one form's cached result
// from standing in for the other's.
func Exhaustive() bool { return os.Getenv(variable) == "1" }

// Scale returns the first value in the exhaustive form, and the second in the quick form.
func Scale[T any](exhaustive, quick T) T {
	if Exhaustive() {
		return exhaustive
	}
	return quick
}

// SkipIfQuick leaves a test to the exhaustive form. The reason says what makes it slow.
func SkipIfQuick(t testing.TB, reason string) {
	t.Helper()
	if !Exhaustive() {
		t.Skipf("%s; set %s=1 to run it", reason, variable)
	}
}

// MostlyWaits is for the TestMain of a package whose parallel tests spend their time
// waiting for the product's timers. By default go test runs only one to a core; this
// lets several share a core. A -parallel flag on the command line still wins.
func MostlyWaits() {
	if err := flag.Set("test.parallel", strconv.Itoa(max(runtime.GOMAXPROCS(0), 6))); err != nil {
		panic(err) // Only a test binary has the flag.
	}
}
