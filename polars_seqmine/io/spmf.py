"""SPMF's text format: a line for each sequence, `-1` after each step and `-2` at the end.

A step may open with its time, as `<5>`. An item is a number or a word, and may carry a value,
as `3(12)`, which is left out. Lines that start with `#`, `%` or `@` are no sequences, and
`@ITEM=3=milk` names an item.
"""

from typing import IO

import polars as pl

from polars_seqmine.errors import InputValueError, warn
from polars_seqmine.patterns.format import format_label

_NUMBER = "[0-9]{1,18}"
_WORD = (
    r"(?:[^-<() ][^() ]*|-[^0-9() ][^() ]*)"  # any item: nothing that looks like a mark or a time
)
_STEP = rf"(<-?{_NUMBER}> )?({_WORD}(\([^() ]*\))? )*"
_SEQUENCE = rf"^({_STEP}-1 )*{_STEP}-2$"
_LARGEST_ITEM = 2**31 - 1  # SPMF reads Java's int


def read_spmf(text: str, name: object) -> pl.DataFrame:
    """`id` counts the sequences from 0, and `time`, unless it is given, a sequence's steps."""
    lines = pl.DataFrame({"line": text.replace("\r\n", "\n").replace("\r", "\n").split("\n")})
    named = lines["line"].str.extract_groups(rf"^@ITEM=(?P<item>{_NUMBER})=(?P<name>.*)$")
    names = named.struct.unnest().drop_nulls().cast({"item": pl.Int64}).unique("item", keep="last")
    sequences = (
        lines.with_row_index("number", 1)
        .with_columns(pl.col("line").str.replace_all(r"\s+", " ").str.strip_chars())
        .filter(pl.col("line").str.contains("^[^#%@]"))
    )
    line = pl.col("line")
    timed = line.str.starts_with("<")
    steps = line.str.count_matches(r"(^| )-1\b") + ~line.str.contains("(^|-1 )-2$")
    faults = {
        "is no sequence such as '1 2 -1 3 -1 -2'": ~line.str.contains(_SEQUENCE),
        "must give a time for every step, or the file for none": (
            line.str.count_matches("<-?[0-9]+> ") != steps * timed.any()
        ),
    }
    for fault, found in faults.items():
        if len(faulty := sequences.filter(found)):
            number, shown = faulty.row(0)
            raise InputValueError(f"{name}, line {number}, {fault}: {shown[:80]!r}.")
    events = _events(sequences["line"])
    if empty := len(sequences) - events["id"].n_unique():
        warn(
            f"{name} has {len(sequences):,} sequences, and {empty:,} of them are empty. An id "
            "with no "
            "events is no id here, so supports are shares of the others."
        )
    if names.is_empty() or events.schema["item"] == pl.String:
        return events
    label = pl.col("item").replace_strict(names["item"], names["name"], default=None)
    return events.with_columns(item=label.fill_null(pl.col("item").cast(pl.String)))


def _events(lines: pl.Series) -> pl.DataFrame:
    word = pl.col("word")
    ends = (word == "-1").cast(pl.Int64).cum_sum()
    position = ends - pl.when(word == "-2").then(ends).forward_fill().fill_null(0)
    stamp = pl.when(word.str.starts_with("<")).then(word.str.strip_chars("<>"))
    events = (
        lines.str.replace_all(r"\([^()]*\)", "")
        .str.split(" ")
        .to_frame("word")
        .with_row_index("id")
        .explode("word", empty_as_null=False)
        .select(
            pl.col("id").cast(pl.Int64),
            time=stamp.cast(pl.Int64).forward_fill().fill_null(position),
            item=word,
        )
        .filter(~pl.col("item").str.contains("^(<|-[12]$)"))
    )
    are_numbers = events["item"].str.contains(f"^{_NUMBER}$").all()
    return events.cast({"item": pl.Int64}) if are_numbers else events


def write_sequences(sequences: pl.DataFrame, with_times: bool, stream: IO[bytes]) -> None:
    """From what `sm.sequences` gives. Items that SPMF cannot take are numbered, and named."""
    steps = (
        sequences.select("sequence", "times")
        .with_row_index("id")
        .explode("sequence", "times", empty_as_null=True)
        .with_row_index("step")
    )
    events = steps.explode("sequence", empty_as_null=True)
    labels = events["sequence"].drop_nulls().unique().sort().to_frame()
    item, dtype = pl.col("sequence"), events.schema["sequence"]
    if not dtype.is_integer() or not labels["sequence"].is_between(1, _LARGEST_ITEM).all():
        labels = labels.with_row_index("number", 1).with_columns(name=format_label(item, dtype))
        if len(broken := labels.filter(pl.col("name").str.contains("[\r\n]"))):
            raise InputValueError(f"SPMF cannot name {broken['name'][0]!r}: it has a line break.")
        header = labels.select(pl.format("@ITEM={}={}\n", "number", "name")).to_series()
        stream.write(f"@CONVERTED_FROM_TEXT\n{''.join(header)}@ITEM=-1=|\n".encode())
        events = events.join(labels, on="sequence", how="left", maintain_order="left")
        item = pl.col("number")
    stamp = pl.format("<{}> ", pl.col("times").first()) if with_times else pl.lit("")
    lines = (
        events.group_by("id", "step", maintain_order=True)
        .agg(text=stamp + item.cast(pl.String).str.join(" ", ignore_nulls=False) + " -1 ")
        .group_by("id", maintain_order=True)
        .agg(pl.col("text").str.join("") + "-2")
    )
    lines.select("text").write_csv(stream, include_header=False, quote_style="never")
