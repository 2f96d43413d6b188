"""A model → draws, through PyMC, nutpie or the Gibbs sampler."""
