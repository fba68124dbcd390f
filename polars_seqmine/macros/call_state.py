"""One call of a table macro, from its first row to the last page of its result."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from threading import Event, Lock, Thread
from weakref import ref

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.api.arguments import Role
from polars_seqmine.errors import (
    Argument,
    InputValueError,
    SeqMineWarning,
    collected_warnings,
    message_of,
)
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.macros import results
from polars_seqmine.macros.arguments import (
    ROW,
    ZONED_TIME,
    Described,
    MacroColumns,
    check_complete,
    constants,
)
from polars_seqmine.macros.signature import COLUMNS, Signature
from polars_seqmine.macros.spool import Intake, Spool
from polars_seqmine.macros.values import Array, fields_of, with_ends_on_clock
from polars_seqmine.runtime.context import interruptible

_NO_LIMIT = 2**62
_PAGE_VALUES = 256  # few, since DuckDB fetches 2,048 pages at once
_QUIET_SECONDS = 2

# Shares of DuckDB's memory limit. The rest is left to the query around the macro.
_SPOOL_SHARE = 1 / 8
_OPERATION_SHARE = 1 / 2
_BESIDE_ROWS = 1 / 4  # both shrink by this where DuckDB holds all the rows of the source


class MacroCall:
    """The state that a call keeps between the functions of streaming.py."""

    def __init__(self, signature: Signature, fields: dict[str, Array]) -> None:
        """`fields` has the fields that the macro passes to `open`."""
        self.query = fields["query"][0].as_py()
        self.warnings: list[SeqMineWarning] = []
        self.unfetched_rows = 0
        self._signature = signature
        self._memory = fields["memory"][0].as_py() or _NO_LIMIT
        if signature.result.keeps_rows:
            self._memory *= _BESIDE_ROWS

        described = [Described(**column) for column in fields["described"][0].as_py()]
        argument_count = len(signature.with_role(*COLUMNS))
        self._source_names = {column.name.lower() for column in described[argument_count:]}
        self._columns = MacroColumns(signature, described[:argument_count], fields["record"])
        schema = self._columns.frame(fields["record"][:0]).schema
        options = constants(signature, fields_of(fields["options"]))
        for name in self._columns.names("time") + self._columns.names("times"):
            options = with_ends_on_clock(options, inner_dtype(schema[name]) or schema[name])
        self._arguments = self._columns.arguments | options
        check_complete(signature, self._arguments)

        self._spool = Spool(schema, self._memory * _SPOOL_SHARE)  # the input, and then the result
        self._intake = Intake(self._spool, self._columns.frame)
        self._times_as_text = results.as_text
        self._lock = Lock()
        self._was_used = True
        self._closed = Event()
        Thread(target=_watch, args=(ref(self), self._closed), name="seqmine", daemon=True).start()

    def receive(self, first_row: int, records: Array) -> None:
        """Take consecutive rows. Rows are numbered from 0."""
        with self._lock:
            self._was_used = True
            self._intake.add(first_row, records)

    def items(self) -> pl.Series:
        """The distinct items that were sent, as text."""
        with self._lock:
            self._intake.flush()
            (name,) = self._columns.names("sequence") or self._columns.names("item")
            batches = chain([self._spool.schema.to_frame()], self._spool.batches())
            items = pl.concat(_single_items(batch[name]).unique() for batch in batches)
        return results.as_text(items.unique().drop_nulls()).sort()

    def run(self) -> int:
        """Run the operation on all that was sent. Return the number of pages in its result."""
        with self._lock:
            self._intake.flush()
            self._intake.close()
            # On a thread of Python's, the operation may wait for other threads, and can be stopped.
            result = interruptible(self._result)
            self._spool.close()
            self._spool = result
            self._was_used = True
        self.unfetched_rows = result.row_count
        return -(-result.row_count // self._page_rows)

    def fetch(self, first_page: int, pages: int) -> Array:
        """A list of rows for each of some consecutive pages."""
        bounds = np.arange(first_page, first_page + pages + 1) * self._page_rows
        bounds = np.minimum(bounds, self._spool.row_count)
        with self._lock:
            self._was_used = True
            result_rows = self._spool.slice(int(bounds[0]), int(bounds[-1]))
            self.unfetched_rows -= len(result_rows)
        if self._signature.result.keeps_rows:
            result_rows.insert_column(0, pl.Series(results.PLACE, np.arange(bounds[0], bounds[-1])))
        keys = {name: self._columns.key(name) for name in self._signature.keys}
        rows = results.returned_rows(self._signature, result_rows, keys, self._times_as_text)
        structs = rows.to_struct().rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        return pa.LargeListArray.from_arrays(bounds - bounds[0], structs)

    def free_memory_if_idle(self) -> None:
        """Move the rows to disk if DuckDB has not used the call since this was last asked."""
        with self._lock:
            if not self._was_used and not self._closed.is_set():
                self._intake.flush()
                self._spool.move_to_disk()
            self._was_used = False

    def close(self) -> None:
        self._closed.set()
        self._intake.close()
        self._spool.close()

    @property
    def _page_rows(self) -> int:
        return max(_PAGE_VALUES // len(self._spool.schema), 1)

    def _result(self) -> Spool:
        """Run the operation on the spooled input, and spool its result."""
        collected_warnings.set(self.warnings)
        frame = self._spool.scan()
        if ZONED_TIME in self._spool.schema:
            zones = frame.select(pl.selectors.by_name(self._arguments["time"], ZONED_TIME))
            self._times_as_text = partial(results.in_their_zones, zones.unique().collect())
        batches = map(self._without_input, self._batches(self._with_clashes(frame)))
        first = next(batches)
        result = Spool(first.schema, self._memory * _SPOOL_SHARE)
        for batch in chain([first], batches):
            result.add(result.row_count, batch)
        return result

    def _batches(self, frame: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        """Start the operation with its share of the memory, unless it refuses to work in pieces."""
        operation = self._signature.operation
        memory = int(self._memory * _OPERATION_SHARE)
        limits = {parameter.name: memory for parameter in operation.with_role(Role.SIZE)}
        try:
            return operation.frames(frame, [ROW], **self._arguments, **limits)
        except InputValueError as error:
            parts = getattr(message_of(error), "parts", [])
            if not any(isinstance(part, Argument) and part.name in limits for part in parts):
                raise
        self.warnings.clear()
        return operation.frames(frame, [ROW], **self._arguments)

    def _with_clashes(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        """Add the source's columns that the result would clash with, for the operation to see."""
        if self._signature.result.prefix is None:
            return frame
        prefix = self._arguments[self._signature.result.prefix]
        names = [f"{prefix}{name}" for name in self._signature.columns]
        clashes = [name for name in names if name.lower() in self._source_names]
        return frame.with_columns(pl.lit(None).alias(name) for name in clashes)

    def _without_input(self, result: pl.DataFrame) -> pl.DataFrame:
        """Of the input's columns, keep only the row's number. DuckDB has the others."""
        if not self._signature.result.keeps_rows:
            return result
        made = result.get_columns()[result.width - len(self._signature.columns) :]
        return pl.DataFrame([result[ROW], *map(pl.Series.alias, made, self._signature.columns)])


def _watch(weak_call: ref[MacroCall], closed: Event) -> None:
    """Free a call's memory whenever the call goes quiet, until it is closed.

    DuckDB does not tell a function that its query has failed. It just stops calling.
    """
    while not closed.wait(_QUIET_SECONDS) and (call := weak_call()) is not None:
        with suppress(OSError, ValueError):  # on a full disk, the rows stay where they are
            call.free_memory_if_idle()
        del call


def _single_items(items: pl.Series) -> pl.Series:
    """The items in a column of items, baskets or sequences."""
    while inner_dtype(items.dtype) is not None:
        items = items.explode(empty_as_null=False)
    return items
