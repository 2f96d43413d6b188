"""Draws → CPO, DIC, LOO, diagnostics and residuals.

Draws are always the last axis, with the chains one after another.
"""
