"""Rasters and masks, read and written a window at a time. All but `choices` need the geo extra."""
