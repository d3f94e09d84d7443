package rules

var table = []struct{ in, want int }{{1, 2}}

var points = []point{{1, 2}} // want "name the fields"
