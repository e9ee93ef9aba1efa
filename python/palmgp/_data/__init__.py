"""From the user's arrays to coded sites: checks, units, the sphere, repeats and outliers."""
