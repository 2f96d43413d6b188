"""The definition: hazard, priors, change of variables, PyMC graph and distribution."""
