"""Files that we write and read back. ``docs/saving.md`` describes their formats."""
