"""Reads a table of any size in the order of some key, by an external merge sort.

Runs of rows are sorted and written, in blocks, to a temporary file that has no name, and so is
gone however the process ends. The blocks are read back in the order of their first keys. All rows
below the first key of the next block have then been seen.
"""

import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO

import polars as pl

from polars_seqmine.events.batches import runs
from polars_seqmine.events.codes import key_codes

ROWS = 2**22  # in a run, and about in a piece
BLOCK_ROWS = 2**15


def ordered_pieces(batches: Iterable[pl.DataFrame], keys: list[str]) -> Iterator[pl.DataFrame]:
    """Pieces whose keys all lie above those of the piece before. Within one, rows are unsorted."""
    rest = runs(batches, ROWS)
    first = list(islice(rest, 1))
    if not first or len(first[0]) < ROWS:
        yield from first
        return
    with tempfile.TemporaryFile(prefix="seqmine-") as spill:
        rest = chain([first.pop()], rest)
        blocks = pl.concat(_write_run(run, keys, spill) for run in rest).sort(keys)
        held, rows = [], 0
        for number, (offset, size) in enumerate(blocks.select("offset", "size").iter_rows()):
            spill.seek(offset)
            held.append(pl.read_ipc(spill.read(size)))
            rows += len(held[-1])
            if rows >= ROWS and number + 1 < len(blocks):
                piece = pl.concat(held)
                codes, _ = key_codes(
                    pl.concat([piece.select(keys), blocks[number + 1].select(keys)])
                )
                whole = pl.Series(codes[:-1] < codes[-1])
                held, rows = [piece.filter(~whole).rechunk()], 0
                yield piece.filter(whole)
        yield pl.concat(held)


def _write_run(run: pl.DataFrame, keys: list[str], spill: IO[bytes]) -> pl.DataFrame:
    """Returns each block's first key, and its place in the file."""
    run, offsets, sizes = run.sort(keys), [], []
    for block in run.iter_slices(BLOCK_ROWS):
        offsets.append(spill.tell())
        sizes.append(spill.write(block.write_ipc(None, compression="lz4").getbuffer()))
    firsts = run.select(keys).gather_every(BLOCK_ROWS)
    # Through bytes, so that no view of a label keeps the whole run's text alive.
    firsts = pl.read_ipc(firsts.write_ipc(None, compat_level=pl.CompatLevel.oldest()).getvalue())
    return firsts.with_columns(offset=pl.Series(offsets), size=pl.Series(sizes))
