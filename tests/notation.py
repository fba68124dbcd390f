"""A short way to write events and answers in tests."""

import re

import polars as pl


def events(text):
    """`a0 b2 (cd)5 | a b`: two ids; a letter is an item, a number a time (else the position)."""
    rows = [
        (id, int(time) if time else position, item)
        for id, sequence in enumerate(text.split("|"))
        for position, (items, time) in enumerate(re.findall(r"([a-z]|\([a-z]+\))(-?\d*)", sequence))
        for item in items.strip("()")
    ]
    return pl.DataFrame(rows, {"id": pl.Int64, "time": pl.Int64, "item": pl.String}, orient="row")


def counts(result, column="count"):
    """`{"a(bc)": 2}` for the pattern or trace a → (b, c), in the result's order."""

    def spell(step):
        return "".join(step) if len(step) == 1 else f"({''.join(step)})"

    return {"".join(map(spell, row[0])): row[1] for row in result.select(pl.nth(0), column).rows()}
