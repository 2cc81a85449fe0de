package main

import (
	"errors"
	"math"
	"strconv"
	"time"
)

// A positive is a flag that is 0 only if it was not given.
type positive int

func (p *positive) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > math.MaxInt32 {
		return errors.New("give a whole number from 1 to 2147483647")
	}
	*p = positive(n)
	return nil
}

func (p *positive) String() string { return strconv.Itoa(int(*p)) }
func (p *positive) Type() string   { return "int" }

// A timeout is a flag for a duration that is not negative.
type timeout time.Duration

func (t *timeout) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return errors.New("give a time with its unit, such as 500ms, 10s or 2m, or 0 for no limit")
	}
	*t = timeout(d)
	return nil
}

func (t *timeout) String() string {
	if *t == 0 {
		return "0" // So that help shows no default.
	}
	return time.Duration(*t).String()
}

func (t *timeout) Type() string { return "duration" }
