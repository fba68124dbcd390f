"""Describes a saved state of any format, without continuing it."""

from pathlib import Path

import polars as pl

from polars_seqmine.io.results import printable
from polars_seqmine.io.state import Tables, read_state
from polars_seqmine.jobs.ledger import Ledger
from polars_seqmine.kernels.events.tokens import END


def described(path: Path) -> list[tuple[str, str]]:
    """What `seqmine state` prints, as pairs of a name and a value."""
    state = read_state(path)
    ledger = Ledger.from_tables(state.tables)
    lines = [
        ("kind", state.kind),
        ("format", str(state.format)),
        ("size", f"{path.stat().st_size:,} bytes"),
    ]
    for name, value in (state.settings | (ledger.reading or {})).items():
        if value is not None and not isinstance(value, bool):
            lines.append((name, ", ".join(value) if isinstance(value, list) else str(value)))
    if state.kind == "Reservoir":
        return [*lines, ("rows", f"{len(state.tables.get('rows', ())):,}")]
    lines += _miner_lines(state.tables)
    if ledger.waiting is not None:
        lines.append(("waiting rows", f"{len(ledger.waiting):,}"))
    lines.append(("files", f"{len(ledger.entries):,}"))
    return lines + [("", printable(name)) for name in ledger.entries]


def _miner_lines(tables: Tables) -> list[tuple[str, str]]:
    """The lines that describe a miner: its clock, sequences, nodes and periods."""

    def named(kind: str) -> list[pl.DataFrame]:
        """Format 2 has some tables once for each period, as `0/tree` and so on."""
        return [table for name, table in tables.items() if name.rpartition("/")[2] == kind]

    clocks = [
        table["time"].max()
        for table in named("clock") + named("open")
        if "time" in table and len(table)
    ]
    mined = sum(int(totals["sequences"].sum()) for totals in named("totals"))
    waiting = sum(int((buffer["token"] == END).sum()) for buffer in named("buffer"))
    reopened = sum(int(doubts["surplus"].sum()) for doubts in named("doubts"))
    lines = [
        ("clock", str(clocks[0]) if clocks else "none: only close_after and keep need one"),
        ("sequences", f"{mined + waiting - reopened:,}"),
        ("open events", f"{len(tables.get('open', ())):,}"),
        ("nodes", f"{sum(map(len, named('tree'))):,}"),
    ]
    if reopened:
        lines.append(("reopened", f"{reopened:,} sessions, by late events"))
    starts = tables["periods"]["start"].drop_nulls() if "periods" in tables else pl.Series()
    if len(starts):
        lines.append(("periods", f"{len(starts):,}, from {starts[0]} to {starts[-1]}"))
    return lines
