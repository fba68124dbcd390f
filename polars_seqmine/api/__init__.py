"""The public operations: signatures, documentation and the checking of arguments.

Modules that need NumPy, Numba or DuckDB are imported when the work starts, which keeps
`import polars_seqmine` quick.
"""
