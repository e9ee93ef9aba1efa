"""The stored form of a model: its schema, the file that holds it, and earlier formats."""
