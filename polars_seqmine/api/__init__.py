"""The public operations: their arguments, documentation, checks and result schemas.

Modules that need NumPy, Numba or DuckDB are imported when an operation is called, which keeps
`import polars_seqmine` quick.
"""
