"""Reads a table of any size in the order of some key, by an external merge sort.

Runs of rows are sorted and written, in blocks, to a temporary file that has no name, and so is
gone however the process ends. The blocks are read back in the order of their first keys. All rows
below the first key of the next block have then been seen.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO, Any

import polars as pl

from polars_seqmine.events.codes import rank_rows, rows_by_code, take
from polars_seqmine.tables.source import emptying, naming_the_disk
from polars_seqmine.tables.table import EventTable

ROWS = 2**22  # in a run, and about in a range
BLOCK_ROWS = 2**15
_BYTES_PER_ROW = 400  # of a run, with its copies. Runs shrink to keep to a table's memory
_MOST_SHRINKING = 32  # times: smaller blocks would cost more to write than their rows


def key_ranges(
    frames: Iterable[pl.DataFrame], keys: list[str], weight: int = 1
) -> Iterator[pl.DataFrame]:
    """The same rows, in frames whose keys all lie above those of the frame before. None is sorted.

    All of `frames` is read by the time that this returns. A row that holds lists may stand for
    `weight` ordinary rows, and then fewer rows are held at once.
    """
    run_rows = -(-ROWS // weight)
    block_rows = -(-BLOCK_ROWS // weight)
    rest = _runs(frames, run_rows)
    first = list(islice(rest, 1))
    if not first or len(first[0]) < run_rows:
        return iter(first)
    with ExitStack() as resources:
        spill = resources.enter_context(tempfile.TemporaryFile(prefix="seqmine-"))
        runs = chain([first.pop()], rest)
        blocks = pl.concat(_write_run(run, keys, block_rows, spill) for run in runs)
        blocks = blocks.sort(keys, maintain_order=True)
        return _merge(blocks, keys, run_rows, spill, resources.pop_all())


def sorted_rows(
    table: EventTable[Any], function: Callable[..., pl.DataFrame], keys: list[str], weight: int = 1
) -> Iterator[pl.DataFrame]:
    """The rows that a function gives for each piece, in order, without all being held at once.

    The function gives its rows in the order of the keys, and no key is in two pieces.
    """
    if len(table) == 1:
        return iter(list(table.map(function)))
    weight *= min(-(-ROWS * _BYTES_PER_ROW // table.store.memory), _MOST_SHRINKING)
    ranges = key_ranges(table.map(function, note="matching"), keys, weight)
    return (_sorted(rows, keys) for rows in ranges)


def _sorted(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """As a stable `sort`. Keys repeat and may be text, so only the distinct ones are compared."""
    ranks, distinct = rank_rows(rows[keys])
    return take(rows.rechunk(), rows_by_code(ranks, len(distinct))[1])


def _runs(frames: Iterable[pl.DataFrame], run_rows: int) -> Iterator[pl.DataFrame]:
    """The frames, joined so that each but the last has at least `run_rows` rows."""
    held: list[pl.DataFrame] = []
    rows = 0
    for frame in frames:
        held.append(frame)
        rows += len(frame)
        if rows >= run_rows:
            yield pl.concat(emptying(held))
            rows = 0
    if rows:
        yield pl.concat(held)


def _merge(
    blocks: pl.DataFrame, keys: list[str], run_rows: int, spill: IO[bytes], resources: ExitStack
) -> Iterator[pl.DataFrame]:
    """Read the blocks in order, and give the rows of each key once all of them have been read."""
    with resources:
        held = []
        rows = 0
        for number, (offset, size) in enumerate(blocks.select("offset", "size").iter_rows()):
            spill.seek(offset)
            held.append(pl.read_ipc(spill.read(size)))
            rows += len(held[-1])
            if rows >= run_rows and number + 1 < len(blocks):
                seen = pl.concat(held)
                codes, _ = rank_rows(pl.concat([seen[keys], blocks[number + 1].select(keys)]))
                whole = pl.Series(codes[:-1] < codes[-1])
                held = [seen.filter(~whole).rechunk()]
                rows = 0
                yield seen.filter(whole)
        yield pl.concat(held)


def _write_run(
    run: pl.DataFrame, keys: list[str], block_rows: int, spill: IO[bytes]
) -> pl.DataFrame:
    """Sort a run and write it in blocks. Return each block's first key and place in the file."""
    run = _sorted(run, keys)
    offsets = []
    sizes = []
    for block in run.iter_slices(block_rows):
        offsets.append(spill.tell())
        with naming_the_disk():
            sizes.append(spill.write(block.write_ipc(None, compression="lz4").getbuffer()))
    firsts = run.select(keys).gather_every(block_rows)
    # Through bytes, so that no view of a label keeps the whole run's text alive.
    firsts = pl.read_ipc(firsts.write_ipc(None, compat_level=pl.CompatLevel.oldest()).getvalue())
    return firsts.with_columns(offset=pl.Series(offsets), size=pl.Series(sizes))
