"""The commands that read or write rasters. All but `options` need the geo extra."""
