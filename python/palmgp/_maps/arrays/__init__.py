"""`fill_gaps`: its `arguments`, the `labels` of a DataArray, and the `filling` itself."""
