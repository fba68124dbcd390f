"""The `seqmine` command."""

from polars_seqmine.cli.commands import main

__all__ = ["main"]
