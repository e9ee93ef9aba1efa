"""Fits, predicts and validates a table, after finding what part each of its columns has."""
