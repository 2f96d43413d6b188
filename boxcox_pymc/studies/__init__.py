"""Simulation, simulation studies and sensitivity analysis."""
