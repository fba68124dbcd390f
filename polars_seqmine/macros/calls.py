"""The Python side of the table macros.

DuckDB has no Python table functions, so a macro calls scalar ones, in this order:

1. `open` takes the arguments, and gives the call a number.
2. `send` takes the rows, a vector at a time, and spools them.
3. `run` runs the operation, spools its result, and says how many pages that has.
4. `fetch` gives the rows of some pages. After the last page the call is closed.

DuckDB does not tell a function that its query has failed or stopped. So a call that goes quiet
gives up its memory, and the connection's next query closes it.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from threading import Event, Lock, Thread
from typing import Any
from weakref import ref

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.api.arguments import Role
from polars_seqmine.errors import Argument, InputValueError, SeqMineError, message_of
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.io.duck import to_series
from polars_seqmine.macros import results
from polars_seqmine.macros.arguments import (
    ROW,
    ZONED_TIME,
    Columns,
    Described,
    check_complete,
    constants,
)
from polars_seqmine.macros.signature import COLUMNS, Signature
from polars_seqmine.macros.spool import Spool
from polars_seqmine.macros.values import Array, Function, collated_items, fields_of, runs_between
from polars_seqmine.runtime.context import interruptible

_BATCH_BYTES = 2**24  # of vectors that are converted together
_PAGE_VALUES = 256  # DuckDB fetches 2,048 pages at once
_QUIET_SECONDS = 2
_SPOOL_SHARE = 4  # a spool holds this fraction of DuckDB's memory limit, and then goes to disk


class Call:
    """One call of a table macro, from its first row to the last page of its result."""

    def __init__(self, signature: Signature, given: dict[str, Array]) -> None:
        self.query = given["query"][0].as_py()
        self.is_active = True  # whether DuckDB has used the call since the last look at it
        self._signature = signature
        self._memory = given["memory"][0].as_py() or 2**62
        described = [Described(*column.values()) for column in given["described"][0].as_py()]
        argument_count = len(signature.with_role(*COLUMNS))
        self._source_names = [column.name for column in described[argument_count:]]
        no_records = _as_frame(given["record"][:0])
        self._columns = Columns(signature, described[:argument_count], no_records.schema)
        self._arguments = self._columns.arguments | constants(
            signature, fields_of(given["options"])
        )
        check_complete(signature, self._arguments)
        schema = no_records.select(self._columns.selected.values()).schema
        self._spool = Spool(schema, self._memory // _SPOOL_SHARE)  # the input, and then the result
        self._lock = Lock()
        self._received = 0
        self._early: dict[int, Array] = {}  # records that came before their turn, by first row
        self._vectors: list[Array] = []
        self._vector_bytes = 0
        self._zoned_times: pl.DataFrame | None = None
        self._page_rows = 1
        self._unfetched = 0
        self._closed = Event()
        Thread(target=_watch, args=(ref(self), self._closed), name="seqmine", daemon=True).start()

    def receive(self, first_row: int, records: Array) -> None:
        """Take consecutive rows, numbered from 1. DuckDB's threads may overtake each other."""
        with self._lock:
            self._early[first_row] = records
            while self._received + 1 in self._early:
                records = self._early.pop(self._received + 1)
                self._received += len(records)
                self._vectors.append(records)
                self._vector_bytes += records.get_total_buffer_size()
                if self._vector_bytes >= _BATCH_BYTES:
                    self._spool_vectors()

    def items(self) -> pl.Series:
        """The distinct items that were sent, as text."""
        with self._lock:
            self._spool_vectors()
            (name,) = self._columns.names("sequence") or self._columns.names("item")
            distinct = [_labels_in(batch[name]).unique() for batch in self._spool.batches()]
        labels = pl.concat(distinct).unique().drop_nulls() if distinct else pl.Series()
        return results.as_text(labels).sort()

    def run(self, sent: int) -> int:
        """Run the operation on all that was sent. Return the number of pages in its result."""
        with self._lock:
            self._spool_vectors()
            if sent != self._received:
                raise InputValueError(
                    f"DuckDB sent {sent:,} rows, of which {self._received:,} fit."
                )
            # On a thread of Python's, where the operation may wait for others and Ctrl-C stops it.
            result = interruptible(self._result)
            self._spool.close()
            self._spool = result
            self._page_rows = max(_PAGE_VALUES // len(result.schema), 1)
            self._unfetched = len(result)
            return -(-len(result) // self._page_rows)

    def fetch(self, first_page: int, pages: int) -> Array:
        """A list of rows for each of some consecutive pages."""
        with self._lock:
            bounds = np.arange(first_page, first_page + pages + 1) * self._page_rows
            bounds = np.minimum(bounds, len(self._spool))
            found = self._spool.slice(int(bounds[0]), int(bounds[-1]))
            self._unfetched -= len(found)
        if self._signature.result.keeps_rows:
            found.insert_column(0, pl.Series(results.PLACE, np.arange(bounds[0], bounds[-1])))
        keys = {key: self._columns.names(key) for key in self._signature.keys}
        rows = results.returned_rows(self._signature, found, keys, self._times_as_text)
        structs = rows.to_struct().rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        return pa.LargeListArray.from_arrays(bounds - bounds[0], structs)

    @property
    def is_fetched(self) -> bool:
        return not self._unfetched

    def give_up_memory(self) -> None:
        """Move the rows to disk, unless the call is at work."""
        if self._lock.acquire(blocking=False):
            try:
                self._spool_vectors()
                self._spool.move_to_disk()
            finally:
                self._lock.release()

    def close(self) -> None:
        self._closed.set()
        self._spool.close()

    def _spool_vectors(self) -> None:
        if self._vectors:
            records = _as_frame(pa.concat_arrays(self._vectors))
            self._spool.append(records.select(self._columns.selected.values()))
        self._vectors = []
        self._vector_bytes = 0

    def _result(self) -> Spool:
        frame = self._spool.scan()
        if ZONED_TIME in self._spool.schema:
            times = frame.select(pl.selectors.by_name(self._arguments["time"], ZONED_TIME))
            self._zoned_times = times.unique(self._arguments["time"]).collect()
        batches = map(self._without_input, self._planned(self._with_clashes(frame)))
        first = next(batches)
        result = Spool(first.schema, self._memory // _SPOOL_SHARE)
        result.append(first)
        for batch in batches:
            result.append(batch)
        return result

    def _planned(self, frame: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        """The operation's batches, under DuckDB's memory limit if this call can work in pieces."""
        operation = self._signature.operation
        limits = {parameter.name: self._memory for parameter in operation.with_role(Role.SIZE)}
        try:
            return operation.frames(frame, **self._arguments, **limits)
        except InputValueError as error:
            parts = getattr(message_of(error), "parts", [])
            if not any(isinstance(part, Argument) and part.name in limits for part in parts):
                raise
        return operation.frames(frame, **self._arguments)

    def _with_clashes(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        """Add the source's columns that the result would clash with, for the operation to see."""
        if (argument := self._signature.result.prefix) is None:
            return frame
        taken = {name.lower() for name in self._source_names}
        added = (f"{self._arguments[argument]}{name}" for name in self._signature.columns)
        return frame.with_columns(
            pl.lit(None).alias(name) for name in added if name.lower() in taken
        )

    def _without_input(self, found: pl.DataFrame) -> pl.DataFrame:
        """Of rows that keep the input's columns, only their number: DuckDB has the rest."""
        if not self._signature.result.keeps_rows:
            return found
        made = found.get_columns()[len(self._spool.schema) :]
        return pl.DataFrame(
            {ROW: found[ROW]} | dict(zip(self._signature.columns, made, strict=True))
        )

    def _times_as_text(self, times: pl.Series) -> pl.Series:
        """A TIMETZ came in UTC, and goes back in its zone."""
        if self._zoned_times is None:
            return results.as_text(times)
        return times.replace_strict(*self._zoned_times.drop_nulls(), return_dtype=pl.String)


class Calls:
    """The open calls of one connection. Each method is a function that the macros call."""

    def __init__(self, signatures: list[Signature]) -> None:
        self._signatures = {signature.name: signature for signature in signatures}
        self._open: dict[int, Call] = {}
        self._numbers = count()

    def functions(self) -> Iterator[Function]:
        yield Function("gives", self.gives, "BOOLEAN")
        yield Function("open", self.open, "BIGINT", has_side_effects=True)
        yield Function("send", self.send, "BIGINT", has_side_effects=True)
        yield Function("items", self.items, "VARCHAR[]", has_side_effects=True)
        yield Function("run", self.run, "BIGINT", has_side_effects=True)
        for name, signature in self._signatures.items():
            page = pl.List(pl.Struct(results.returned_schema(signature)))
            yield Function(f"fetch_{name}", self.fetch, results.sql_type(page), True)

    def gives(self, arguments: Array) -> Array:
        """Whether a call gives an optional column. DuckDB asks while it binds the query."""
        return pa.array([self._gives(given) for given in _each_row(arguments)], pa.bool_())

    def open(self, arguments: Array) -> Array:
        numbers = []
        with self._closing_on_error():
            for given in _each_row(arguments):  # there are several under LATERAL
                self._close_all(but_query=given["query"][0].as_py())
                numbers.append(number := next(self._numbers))
                self._open[number] = Call(self._signatures[given["operation"][0].as_py()], given)
        return pa.array(numbers, pa.int64())

    def send(self, arguments: Array) -> Array:
        numbers, records = arguments.flatten()
        with self._closing_on_error():
            for number, first_row, start, stop in _runs(numbers, records.field(ROW)):
                self._call(number).receive(first_row, records[start:stop])
        return numbers

    def items(self, arguments: Array) -> Array:
        with self._closing_on_error():
            labels = [self._call(number).items() for number in arguments.field("call").to_pylist()]
        offsets = offsets_of([len(texts) for texts in labels])
        return pa.LargeListArray.from_arrays(offsets, pl.concat(labels).rechunk().to_arrow())

    def run(self, arguments: Array) -> Array:
        pages = []
        with self._closing_on_error():
            for given in arguments.to_pylist():
                if given["collated"]:
                    raise collated_items(*sorted(given["collated"])[:2])
                pages.append(self._call(given["call"]).run(given["sent"]))
                self._close_if_fetched(given["call"])
        return pa.array(pages, pa.int64())

    def fetch(self, arguments: Array) -> Array:
        lists = []
        with self._closing_on_error():
            for number, first_page, start, stop in _runs(*arguments.flatten()):
                lists.append(self._call(number).fetch(first_page, stop - start))
                self._close_if_fetched(number)
        return lists[0] if len(lists) == 1 else pa.concat_arrays(lists)

    def close(self) -> None:
        self._close_all(but_query=None)

    def _gives(self, given: dict[str, Array]) -> bool:
        signature = self._signatures[given["operation"][0].as_py()]
        with suppress(SeqMineError):  # a wrong argument is reported when the call runs
            arguments: dict[str, Any] = constants(signature, fields_of(given["options"]))
            for value in arguments.values():
                if isinstance(value, pl.DataFrame) and value.schema.get("pattern") == pl.String:
                    return True  # the table's rows cannot be read yet
            return bool(signature.result.optional[given["column"][0].as_py()](**arguments))
        return True

    def _call(self, number: int) -> Call:
        call = self._open.get(number)
        if call is None:
            raise InputValueError("This query was stopped, by an error or by a later query.")
        call.is_active = True
        return call

    def _close_if_fetched(self, number: int) -> None:
        if self._call(number).is_fetched:
            self._open.pop(number).close()

    def _close_all(self, but_query: int | None) -> None:
        for number, call in list(self._open.items()):
            if call.query != but_query and self._open.pop(number, None):
                call.close()

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        """An error ends the query, and so all calls of this connection."""
        try:
            yield
        except BaseException:
            self.close()
            raise


def _watch(weak_call: ref[Call], closed: Event) -> None:
    """Have a call give up its memory whenever DuckDB has not used it for a while."""
    while not closed.wait(_QUIET_SECONDS) and (call := weak_call()) is not None:
        if not call.is_active:
            with suppress(OSError, ValueError):  # on a full disk, the rows stay where they are
                call.give_up_memory()
        call.is_active = False
        del call


def _runs(numbers: Array, places: Array) -> Iterator[tuple[int, int, int, int]]:
    """Cut a vector into runs of one call and consecutive places, which are rows or pages.

    Each run is the call's number, the first place, and its start and stop in the vector.
    """
    numbers = numbers.to_numpy()
    places = places.to_numpy()
    is_break = (numbers[1:] != numbers[:-1]) | (places[1:] != places[:-1] + 1)
    for start, stop in runs_between(is_break):
        yield int(numbers[start]), int(places[start]), start, stop


def _each_row(arguments: Array) -> Iterator[dict[str, Array]]:
    return (fields_of(arguments[row : row + 1]) for row in range(len(arguments)))


def _as_frame(records: Array) -> pl.DataFrame:
    return pl.DataFrame({name: to_series(field) for name, field in fields_of(records).items()})


def _labels_in(items: pl.Series) -> pl.Series:
    while inner_dtype(items.dtype) is not None:
        items = items.explode(empty_as_null=False)
    return items
