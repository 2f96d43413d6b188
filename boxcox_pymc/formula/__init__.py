"""Text → checked expressions and design columns."""
