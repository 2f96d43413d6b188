"""Draws and a question → curves and contrasts."""
