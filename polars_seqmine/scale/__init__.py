"""Exact answers from a table that is cut into pieces by id: on disk, or on a Dask cluster."""
