package pubsub_test

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/pubsub"
)

func TestMatchAgreesWithARegularExpression(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(words ...string) string {
		list := make([]string, 1+random.IntN(4))
		for i := range list {
			list[i] = words[random.IntN(len(words))]
		}
		return strings.Join(list, ".")
	}
	matches := 0
	for range 300 {
		pattern := draw("a", "ab", "*", ">")
		if valid := !strings.Contains(pattern, ">."); valid != (pubsub.CheckPattern(pattern) == nil) {
			t.Errorf("CheckPattern(%q) = %v", pattern, pubsub.CheckPattern(pattern))
		} else if !valid {
			continue
		}
		oracle := regexp.MustCompile("^" + strings.NewReplacer(".", `\.`, "*", `[^.]+`, ">", ".+").Replace(pattern) + "$")
		for range 30 {
			name := draw("a", "ab", "b", "*", "")
			if want := oracle.MatchString(name); pubsub.Match(pattern, name) != want {
				t.Errorf("Match(%q, %q) = %v", pattern, name, !want)
			} else if want {
				matches++
			}
		}
	}
	if matches < 100 {
		t.Errorf("only %d names matched", matches)
	}
}
