"""Withholds rows, scores them, selects and calibrates, for every automatic choice."""
