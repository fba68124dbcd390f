"""A plugin for dbt-duckdb, which gives every model the `seq_` macros.

In profiles.yml: `plugins: [{module: polars_seqmine.dbt}]`.
"""

from typing import Any

from dbt.adapters.duckdb.plugins import BasePlugin

from polars_seqmine.macros import register


class Plugin(BasePlugin):  # type: ignore[misc]
    """dbt-duckdb looks for a class of this name."""

    def configure_cursor(self, cursor: Any) -> None:
        """Models run on cursors, which do not see the temporary macros of their connection."""
        register(cursor)
