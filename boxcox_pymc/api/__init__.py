"""What users hold, and how it prints."""
