"""Formula and frame → checked arrays, cuts and exposures."""
