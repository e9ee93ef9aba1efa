"""Files in and out: a table becomes arrays, and arrays a table."""
