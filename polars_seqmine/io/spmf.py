"""SPMF's text format: a line for each sequence, `-1` after each step and `-2` at the end.

A step may open with its time, as `<5>`. An item is a number or a word, and may carry a value,
as `3(12)`, which is left out. Lines that start with `#`, `%` or `@` are no sequences, and
`@ITEM=3=milk` names an item.
"""

import re
from typing import IO

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.results import with_errno
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.values import NO_EVENTS
from polars_seqmine.patterns.format import format_label

_NUMBER = "[0-9]{1,18}"
_WORD = r"(?:[^-<() ][^() ]*|-[^0-9() ][^() ]*)"  # anything but a mark or a time
_STEP = rf"(<-?{_NUMBER}> )?({_WORD}(\([^() ]*\))? )*"
_SEQUENCE = rf"^({_STEP}-1 )*{_STEP}-2$"
_LARGEST_ITEM = 2**31 - 1  # SPMF reads Java's int


def read_spmf(text: str, file: InputFile) -> pl.DataFrame:
    """A row for each item, and a row with no item for each empty sequence.

    `id` numbers the sequences from 0. `time` numbers a sequence's steps, unless they have times.
    """
    lines = pl.Series("line", re.split(r"\r\n?|\n", text))
    line = pl.col("line")
    sequences = (
        lines.to_frame()
        .with_row_index("number", 1)
        .with_columns(line.str.replace_all(r"\s+", " ").str.strip_chars())
        .filter(line.str.contains("^[^#%@]"))
    )
    steps = line.str.count_matches(r"(^| )-1\b") + ~line.str.contains("(^|-1 )-2$")
    faults = {
        "is no sequence such as '1 2 -1 3 -1 -2'": ~line.str.contains(_SEQUENCE),
        "must give a time for every step, or the file for none": (
            line.str.count_matches("<-?[0-9]+> ") != steps * line.str.starts_with("<").any()
        ),
    }
    for fault, has_fault in faults.items():
        if len(faulty := sequences.filter(has_fault)):
            number, shown = faulty.row(0)
            raise InputValueError(f"{file}, line {number}, {fault}: {shown[:80]!r}.")
    events = _with_item_names(_parse_events(sequences["line"]), lines)
    empty = pl.select(id=pl.int_range(len(sequences))).join(events, on="id", how="anti")
    if empty.is_empty():
        return events
    empty = empty.with_columns(
        pl.lit(events["time"].min() or 0, pl.Int64).alias("time"), pl.lit(True).alias(NO_EVENTS)
    )
    return pl.concat([events, empty], how="diagonal").sort("id", maintain_order=True)


def _parse_events(lines: pl.Series) -> pl.DataFrame:
    """A row with `id`, `time` and `item` for each item in some checked lines."""
    word = pl.col("word")
    steps_before = (word == "-1").cast(pl.Int64).cum_sum()
    position = steps_before - pl.when(word == "-2").then(steps_before).forward_fill().fill_null(0)
    given_time = pl.when(word.str.starts_with("<")).then(word.str.strip_chars("<>"))
    events = (
        lines.str.replace_all(r"\([^()]*\)", "")
        .str.split(" ")
        .to_frame("word")
        .with_row_index("id")
        .explode("word", empty_as_null=False)
        .select(
            pl.col("id").cast(pl.Int64),
            time=given_time.cast(pl.Int64).forward_fill().fill_null(position),
            item=word,
        )
        .filter(~pl.col("item").str.contains("^(<|-[12]$)"))
    )
    are_numbers = events["item"].str.contains(f"^{_NUMBER}$").all()
    return events.cast({"item": pl.Int64}) if are_numbers else events


def _with_item_names(events: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
    """The events with the names that `@ITEM` lines give to their numbers."""
    named = lines.str.extract_groups(rf"^@ITEM=(?P<item>{_NUMBER})=(?P<name>.*)$")
    names = named.struct.unnest().drop_nulls().cast({"item": pl.Int64}).unique("item", keep="last")
    if names.is_empty() or events.schema["item"] == pl.String:
        return events
    name = pl.col("item").replace_strict(names["item"], names["name"], default=None)
    return events.with_columns(item=name.fill_null(pl.col("item").cast(pl.String)))


@with_errno()
def write_sequences(sequences: pl.DataFrame, with_times: bool, stream: IO[bytes]) -> None:
    """Write what `sm.sequences` gives. Items that SPMF cannot take are numbered, and named."""
    steps = (
        sequences.select("sequence", "times")
        .with_row_index("id")
        .explode("sequence", "times", empty_as_null=True)
        .with_row_index("step")
    )
    events = steps.explode("sequence", empty_as_null=True)
    labels = events["sequence"].drop_nulls().unique().sort().to_frame()
    item = pl.col("sequence")
    dtype = events.schema["sequence"]
    if not dtype.is_integer() or not labels["sequence"].is_between(1, _LARGEST_ITEM).all():
        labels = labels.with_row_index("number", 1).with_columns(name=format_label(item, dtype))
        if len(broken := labels.filter(pl.col("name").str.contains("[\r\n]"))):
            raise InputValueError(f"SPMF cannot name {broken['name'][0]!r}: it has a line break.")
        header = labels.select(pl.format("@ITEM={}={}\n", "number", "name")).to_series()
        stream.write(f"@CONVERTED_FROM_TEXT\n{''.join(header)}@ITEM=-1=|\n".encode())
        events = events.join(labels, on="sequence", how="left", maintain_order="left")
        item = pl.col("number")
    time = pl.format("<{}> ", pl.col("times").first()) if with_times else pl.lit("")
    lines = (
        events.group_by("id", "step", maintain_order=True)
        .agg(text=time + item.cast(pl.String).str.join(" ", ignore_nulls=False) + " -1 ")
        .group_by("id", maintain_order=True)
        .agg(pl.col("text").str.join("") + "-2")
    )
    lines.select("text").write_csv(stream, include_header=False, quote_style="never")
