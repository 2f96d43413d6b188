"""The mathematics of `model/graph/`, compiled, under the same names. Tests hold the two equal.

`density` runs the three stages: `parameters`, and then the `likelihood`'s `rates` → `outcomes`. It
works in standard units, and leaves out constants. Each function returns its value and adds to the
`slopes` that it is given.
"""
