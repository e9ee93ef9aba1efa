"""Makes, fills and validates maps. `choices`, `arrays` and `functions` load no geo library."""
