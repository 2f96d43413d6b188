"""The mathematics of `model/`, compiled. Tests hold the two equal.

The density is in standard units: time in 1/r, and coefficients as β_k s_k / r^γ.
"""
