"""Threads, workers, progress, wording, options and the two library generations."""
