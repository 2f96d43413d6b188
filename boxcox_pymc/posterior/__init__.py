"""Scores, diagnostics, predictions and residuals, as functions of draws.

Draws are always the last axis, with the chains one after another.
"""
