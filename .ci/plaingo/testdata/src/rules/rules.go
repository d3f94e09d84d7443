package rules

import (
	"cmp"
	"errors"
)

type point struct{ x, y int }

func step() error { return nil }

func conditions(ready bool, n int) (err error) {
	if step(); ready { // want "hides in a condition"
	}
	if n = 2; n > 1 { // want "hides in a condition"
	}
	if other := n; ready { // want "hides in a condition"
		n = other
	}
	switch n++; n { // want "hides in a condition"
	}

	if err := step(); err != nil {
	}
	if err = step(); err != nil {
	}
	switch half := n / 2; {
	case half > 1:
	}
	return err
}

func assignments(a, b int, m map[int]int) {
	a, b = 1, 2   // want "parallel assignment"
	a, b = b, a+b // want "parallel assignment"

	a, b = b, a
	a, _ = m[b]
}

func sequencing(first, second error, name func() string) {
	_ = cmp.Or(first, step())      // want "cmp.Or runs this even after an error"
	_ = errors.Join(first, step()) // want "errors.Join runs this even after an error"

	_ = cmp.Or(first, second)
	_ = errors.Join(first, second)
	_ = cmp.Or(name(), "default")
}

func literals() {
	_ = point{1, 2}            // want "name the fields"
	_ = []*point{{1, 2}}       // want "name the fields"
	_ = []struct{ n int }{{1}} // want "name the fields"

	_ = point{x: 1, y: 2}
	_ = point{}
	_ = []int{1, 2}
}

func halfNamed() (n int, _ error) { return 0, nil } // want "name every result or none"

func named() (n int, err error) { return 0, nil }

func unnamed() (int, error) { return 0, nil }
