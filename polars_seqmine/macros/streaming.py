"""The Python functions that the table macros call.

DuckDB has no Python table functions, so a macro calls scalar ones, in this order:

1. `open` takes the arguments, and gives the call a number.
2. `send` takes the rows, a vector at a time, and spools them.
3. `run` runs the operation, spools its result, and says how many pages that has.
4. `fetch` gives the rows of some pages. After the last page, the call is closed.

The numbers of calls lie far apart. A call's number plus that of a row or a page is an *address*.

An error in one of these functions closes the query's calls. If the query ends in another way, its
calls free their memory within seconds, and the connection's next call closes them.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, pairwise

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.errors import InputValueError, SeqMineError, SeqMineWarning
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.macros import results
from polars_seqmine.macros.arguments import constants
from polars_seqmine.macros.call_state import MacroCall
from polars_seqmine.macros.signature import Signature
from polars_seqmine.macros.spelling import in_sql
from polars_seqmine.macros.values import Array, VectorFunction, fields_of

_MOST_ROWS = 2**36  # in a call
_MOST_CALLS = 2**26  # that are open at once


class Calls:
    """The open calls of one connection."""

    def __init__(
        self, signatures: list[Signature], report: Callable[[SeqMineWarning], None]
    ) -> None:
        self._signatures = {signature.name: signature for signature in signatures}
        self._report = report
        self._calls: dict[int, MacroCall] = {}
        self._opened = count()

    def functions(self) -> Iterator[VectorFunction]:
        """The Python functions that the table macros call."""
        yield VectorFunction("gives", self._gives, "BOOLEAN")
        yield self._function("open", self._open, "BIGINT")
        yield self._function("send", self._send, "BIGINT")
        yield self._function("items", self._items, "VARCHAR[]")
        yield self._function("run", self._run, "BIGINT")
        for name, signature in self._signatures.items():
            page = pl.List(pl.Struct(results.returned_schema(signature)))
            yield self._function(f"fetch_{name}", self._fetch, results.sql_type(page))

    def close(self, but_query: int | None = None) -> None:
        """Close all calls, except for the calls of the query with the id `but_query`."""
        for number, call in list(self._calls.items()):
            if call.query != but_query:
                self._close(number)

    def _function(
        self, name: str, method: Callable[[Array], Array], returns: str
    ) -> VectorFunction:
        """Wrap a method for DuckDB, so that an error in the method closes all calls."""
        closing = partial(self._closing_on_error, method)
        return VectorFunction(name, closing, returns, has_side_effects=True)

    def _closing_on_error(self, method: Callable[[Array], Array], arguments: Array) -> Array:
        try:
            return method(arguments)
        except BaseException:
            self.close()
            raise

    def _gives(self, arguments: Array) -> Array:
        """Whether a call gives an optional column. DuckDB asks while it binds the query."""
        answers = []
        for fields in _each_row(arguments):
            signature = self._signatures[fields["operation"][0].as_py()]
            decide = signature.result.optional[fields["column"][0].as_py()]
            answers.append(True)
            with suppress(SeqMineError):  # a wrong argument is reported when the call runs
                answers[-1] = bool(decide(**constants(signature, fields_of(fields["options"]))))
        return pa.array(answers, pa.bool_())

    def _open(self, arguments: Array) -> Array:
        """Start a call for each row of arguments, and return the calls' numbers."""
        numbers = []
        for fields in _each_row(arguments):  # there are several under LATERAL
            self.close(but_query=fields["query"][0].as_py())
            numbers.append(next(self._opened) % _MOST_CALLS * _MOST_ROWS)
            self._calls[numbers[-1]] = MacroCall(
                self._signatures[fields["operation"][0].as_py()], fields
            )
        return pa.array(numbers, pa.int64())

    def _send(self, arguments: Array) -> Array:
        """Pass each record to the call that its address belongs to."""
        addresses, records = arguments.flatten()
        for number, first_row, rows in _runs(addresses):
            self._call(number).receive(first_row, records[rows])
        return addresses

    def _items(self, numbers: Array) -> Array:
        """For each call, the distinct items that it was sent, as text."""
        items = [self._call(number).items() for number in numbers.to_pylist()]
        offsets = offsets_of([len(texts) for texts in items])
        return pa.LargeListArray.from_arrays(offsets, pl.concat(items).rechunk().to_arrow())

    def _run(self, arguments: Array) -> Array:
        """Run each call's operation, report its warnings, and return its number of pages."""
        pages = []
        for request in arguments.to_pylist():
            if request["collated"]:
                item, other, *_ = sorted(request["collated"])
                raise InputValueError(
                    f"SQL takes the items {item!r} and {other!r} for one, as under a collation. "
                    "Make them one, as with lower(…), or keep them apart with COLLATE C."
                )
            call = self._call(request["call"])
            pages.append(call.run())
            for warning in call.warnings:
                self._report(type(warning)(in_sql(warning)))
            self._close_if_fetched(request["call"])
        return pa.array(pages, pa.int64())

    def _fetch(self, addresses: Array) -> Array:
        """The result's rows on each addressed page. A call is closed after its last page."""
        lists = []
        for number, first_page, pages in _runs(addresses):
            lists.append(self._call(number).fetch(first_page, pages.stop - pages.start))
            self._close_if_fetched(number)
        return lists[0] if len(lists) == 1 else pa.concat_arrays(lists)

    def _call(self, number: int) -> MacroCall:
        if (call := self._calls.get(number)) is None:
            raise InputValueError("This query was stopped, by an error or by a later query.")
        return call

    def _close_if_fetched(self, number: int) -> None:
        call = self._calls.get(number)
        if call is not None and not call.unfetched_rows:
            self._close(number)

    def _close(self, number: int) -> None:
        if (call := self._calls.pop(number, None)) is not None:  # or another thread was first
            call.close()


def _runs(vector: Array) -> Iterator[tuple[int, int, slice]]:
    """Cut a vector into runs of consecutive addresses.

    Each run is the call's number, that of the first row or page, and the run's part of the vector.
    """
    addresses = vector.to_numpy()
    (breaks,) = np.nonzero(addresses[1:] - addresses[:-1] != 1)
    for start, stop in pairwise([0, *(breaks + 1).tolist(), len(addresses)]):
        first = int(addresses[start])
        yield first - first % _MOST_ROWS, first % _MOST_ROWS, slice(start, stop)


def _each_row(arguments: Array) -> Iterator[dict[str, Array]]:
    return (fields_of(arguments[row : row + 1]) for row in range(len(arguments)))
