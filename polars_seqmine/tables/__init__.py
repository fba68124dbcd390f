"""One table under every operation: pieces of whole ids, in memory, on disk or on Dask."""
