"""A frame → a checked cohort, with its cuts."""
