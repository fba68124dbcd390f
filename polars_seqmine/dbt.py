"""A plugin for dbt-duckdb, which gives every model the `seq_` macros.

In profiles.yml: `plugins: [{module: polars_seqmine.dbt}]`.
"""

from typing import Any

from dbt.adapters.duckdb.plugins import BasePlugin
from dbt.adapters.events.logging import AdapterLogger
from dbt_common.events.contextvars import get_node_info

from polars_seqmine.macros import install

_LOG = AdapterLogger("seqmine")


class Plugin(BasePlugin):  # type: ignore[misc]
    """dbt-duckdb looks for a class of this name."""

    def configure_cursor(self, cursor: Any) -> None:
        """Each model runs on a cursor, which does not see its connection's temporary macros."""
        model = get_node_info().get("node_name", "a query")
        install(cursor, lambda warning: _LOG.warning("Warning in {}: {}", model, str(warning)))
