"""Fills the gaps in rasters: `arrays` in memory, and `blocks` of a `scene` of any size."""
