"""The posterior density on coordinates that have no wall, and the PyMC model over it.

Everything here is in standard units: time in 1/r and coefficients as β_k s_k / r^γ. The point
θ = (β, v) has u appended when γ is estimated, and the sampler moves x, where θ = m + L x.
"""
