"""`fill_gaps`: its `arguments`, the `labels` of a DataArray, and how `arrays` become images."""
