"""The stored form of a model: its schema, its migrations, and the file that holds it."""
