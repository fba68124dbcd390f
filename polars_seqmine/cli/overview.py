"""The page of `seqmine report`: a first look at a table."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import polars as pl

import polars_seqmine as sm
from polars_seqmine.api.options import events_of
from polars_seqmine.cli.call import Call
from polars_seqmine.errors import SeqMineError
from polars_seqmine.io.urls import without_secrets
from polars_seqmine.plot import Plot
from polars_seqmine.plot.report import element, facts, figure, page, table
from polars_seqmine.plot.rows import number, texts

_PATTERNS, _ROWS, _STEPS = 20, 10, 5


def overview(frame: pl.LazyFrame, call: Call, files: Sequence[str]) -> bytes:
    frame, arguments = call.arguments(frame)
    columns: Any = {own.name: own.default for own in call.parameters} | arguments
    layout = events_of(frame, columns)
    rows = layout.select(frame).collect()
    events = layout.with_times(layout.events(rows))
    ours: Any = {"id": layout.id_columns, "order": layout.order and "order"}
    transitions = cache(lambda: sm.transitions(events, **ours))

    def summary() -> Iterator[str]:
        found = sm.summarize(events, **ours, top_k=_PATTERNS)
        yield element(
            "p",
            "The patterns that describe the table in the fewest bits. Items in parentheses share "
            "a step."
            if len(found)
            else "No pattern stands out from chance.",
        )
        yield table(
            found.drop("length").with_columns(pl.col("bits").round().cast(pl.Int64))
        ) * bool(len(found))

    def process_map() -> Iterator[str]:
        yield element(
            "p", "What comes directly after what: the commonest transitions, with how often."
        )
        yield figure(Plot(transitions()).graph())

    def entries_and_exits() -> Iterator[str]:
        for title, missing, end, share in (
            ("Entries", "source", "target", "share of ids"),
            ("Exits", "target", "source", "share of its steps"),
        ):
            own = transitions().filter(pl.col(missing).is_null()).head(_ROWS)
            yield element("h3", title) + table(
                own.select(
                    pl.col(end).alias("item"),
                    pl.col("count").alias("ids"),
                    pl.col("share").alias(share),
                )
            )

    def paths() -> Iterator[str]:
        found = sm.paths(events, **ours, max_steps=_STEPS, collapse=True)
        yield element("p", f"The first {_STEPS} steps of each id, with repeats merged.")
        yield figure(Plot(found).flow())
        yield table(found.head(_ROWS))

    def section(title: str, command: str, parts: Callable[[], Iterator[str]]) -> str:
        name, *flags = command.split()
        line = shlex.join(map(without_secrets, ["seqmine", name, *files, *_flags(call), *flags]))
        try:
            body = "".join(parts())
        except SeqMineError as error:  # the other sections are still worth having
            body = element("p", f"Left out. {error}")
        return element("h2", title) + body + element("pre", line)

    dropped = len(rows) - len(rows.fill_nan(None).drop_nulls())
    sections = [
        element("h2", "What was read")
        + facts(
            _counts(events, layout.id_columns, layout.timed) | {"dropped rows": f"{dropped:,}"}
        ),
        section("Summary", f"summarize --top-k {_PATTERNS}", summary),
        section("Map", "transitions", process_map),
        section("Entries and exits", "transitions", entries_and_exits),
        section("Commonest paths", f"paths --max-steps {_STEPS} --collapse", paths),
    ]
    return page(", ".join(map(without_secrets, files)), sections)


def _counts(events: pl.DataFrame, ids: list[str], timed: bool) -> dict[str, str]:
    known = events.drop_nulls("item")
    steps = known.group_by(pl.exclude("item")).len()["len"]
    tied = int(steps.filter(steps > 1).sum())
    counts = {
        "ids": events.select(ids).n_unique() if len(events) else 0,
        "events": len(known),
        "items": known["item"].n_unique(),
    }
    shown = {name: f"{count:,}" for name, count in counts.items()}
    if timed and len(events):
        ends = events.select(pl.concat([pl.col("time").min(), pl.col("time").max()])).to_series()
        shown["span"] = " to ".join(texts(ends))
    share = (
        f" ({number(100 * tied / len(known))}%) share their id and time with another"
        if tied
        else ""
    )
    return shown | {"ties": f"{tied:,} events{share}"}


def _flags(call: Call) -> Iterator[str]:
    """Those that say how the table was read."""
    for name, value in call.given.items():
        flag = name.replace("_", "-")
        if value is None or isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        else:
            for own in value if isinstance(value, tuple) else [value]:
                yield from (f"--{flag}", own)
