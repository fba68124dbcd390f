"""A batch of events in compact form, which is all that is kept of a table as it is read.

Keys and items become codes into the batch's lists of them, and the events that an operation has no
use for are gone. Codes mean nothing outside their batch, so batches can be made side by side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events import codes
from polars_seqmine.events.decode import from_arrow, offsets_of
from polars_seqmine.events.layout import Layout
from polars_seqmine.kernels.jit import Booleans, UInt32s
from polars_seqmine.runtime.context import Context

_VIEW_BYTES = 16  # that Polars takes for each text, beyond what it reports


@dataclass(frozen=True)
class Batch:
    """Some events. A key or a label may have no event, and still counts as one of the table's."""

    keys: pl.DataFrame  # the layout's `key_columns`
    labels: pl.Series  # distinct, and in order
    key_codes: UInt32s  # for each event
    item_codes: NDArray[np.unsignedinteger[Any]]  # for each event; `len(labels)` is no item
    columns: pl.DataFrame  # the events' other columns, such as `time`
    repeats_keys: bool = False  # whether a key may be listed more than once

    @classmethod
    def of(
        cls,
        layout: Layout,
        events: pl.DataFrame,
        context: Context,
        only: Callable[[pl.Series], Booleans] | None = None,
        every_id: bool = True,
    ) -> Self:
        """The batch for what `Layout.flatten` gave. `only` and `every_id` are as in `Encoding`."""
        keys = pl.DataFrame([events[name] for name in layout.key_columns])
        columns = pl.DataFrame(
            [column for column in events if column.name not in [*keys.columns, "item"]]
        )
        item_codes, distinct = codes.code_rows(events["item"].to_frame(), context)
        ranks, labels = codes.sorted_labels(distinct.to_series())
        no_item = len(labels)
        ranks = np.minimum(ranks, no_item)
        if only is not None:
            ranks[~np.append(only(labels), False)[ranks]] = no_item
        item_codes = _narrowed(codes.recoded(item_codes, ranks, context, out=item_codes), no_item)
        is_kept = None
        if only is not None:
            is_kept = item_codes != no_item
            for name in layout.condition_columns:
                is_kept |= events[name].fill_null(False).to_numpy()
        if is_kept is not None and not every_id and not layout.by:
            # The keys of the other events then need no codes.
            keys, columns, item_codes = _filtered(is_kept, keys, columns, item_codes)
            is_kept = None
        key_codes, keys, repeats_keys = _code_keys(keys, context)
        batch = cls(keys, labels, key_codes, item_codes, columns, repeats_keys)
        return batch if is_kept is None else batch.filtered(is_kept)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """The batches as one. A key that is in several of them is listed for each."""
        if len(batches) == 1:
            return batches[0]
        label_codes, labels = codes.shared_codes([batch.labels for batch in batches])
        first_keys = offsets_of([len(batch.keys) for batch in batches]).tolist()
        key_codes = []
        item_codes = []
        for batch, first_key, shared in zip(batches, first_keys, label_codes, strict=False):
            key_codes.append(batch.key_codes + first_key)
            table = _narrowed(np.append(shared, len(labels)), len(labels))
            item_codes.append(table.take(batch.item_codes))
        return cls(
            pl.concat([batch.keys for batch in batches], rechunk=True),
            labels,
            np.concatenate(key_codes),
            np.concatenate(item_codes),
            pl.concat([batch.columns for batch in batches], rechunk=True),
            repeats_keys=True,
        )

    def __len__(self) -> int:
        return len(self.key_codes)

    @property
    def bytes(self) -> int:
        """About how much memory it holds."""
        frames = self.keys, self.labels.to_frame(), self.columns
        return self.key_codes.nbytes + self.item_codes.nbytes + sum(map(_bytes_of, frames))

    def filtered(self, is_kept: Booleans) -> Self:
        """With only the events that are marked. All keys and labels stay."""
        key_codes, item_codes, columns = _filtered(
            is_kept, self.key_codes, self.item_codes, self.columns
        )
        return replace(self, key_codes=key_codes, item_codes=item_codes, columns=columns)

    def detached(self) -> Self:
        """The same batch, with keys and labels that no longer keep the text of its rows alive."""
        keys = pl.DataFrame([_detached(column) for column in self.keys])
        return replace(self, keys=keys, labels=_detached(self.labels))

    def as_events(self) -> pl.DataFrame:
        """The table of events again."""
        items = codes.gathered(self.labels.extend_constant(None, 1), self.item_codes)
        return codes.take(self.keys, self.key_codes).hstack([*self.columns, items.alias("item")])

    def split(self, key_parts: UInt32s, label_parts: UInt32s, parts: int) -> list[Self]:
        """A batch for each part, given the part of each key. Events go with their keys, in order.

        A part lists the labels of its events. A label with no event goes to its `label_parts`.
        """
        key_offsets, key_rows = codes.rows_by_code(key_parts, parts)
        places = codes.inverse(key_rows) - key_offsets.take(key_parts)  # of the keys in their parts
        offsets, rows = codes.rows_by_code(key_parts.take(self.key_codes), parts)
        is_unused = np.bincount(self.item_codes, minlength=len(self.labels) + 1)[:-1] == 0
        batches = []
        for part in range(parts):
            events = rows[offsets[part] : offsets[part + 1]]
            item_codes = self.item_codes.take(events)
            is_listed = np.append(is_unused & (label_parts == part), True)
            is_listed[item_codes] = True
            labels = codes.gathered(self.labels, np.flatnonzero(is_listed[:-1]))
            batch = type(self)(
                codes.take(self.keys, key_rows[key_offsets[part] : key_offsets[part + 1]]),
                labels,
                places.take(self.key_codes.take(events)),
                _narrowed(np.cumsum(is_listed) - 1, len(labels)).take(item_codes),
                codes.take(self.columns, events),
                self.repeats_keys,
            )
            batches.append(batch)
        return batches


def _code_keys(keys: pl.DataFrame, context: Context) -> tuple[UInt32s, pl.DataFrame, bool]:
    """A code for each row, the key of each code, and whether a key may have several codes."""
    if codes.has_repeated_views(keys):
        return *codes.number_by_views(keys, context), True
    if keys.dtypes == [pl.String] and keys.estimated_size() <= _VIEW_BYTES * len(keys):
        # Short texts in no order: numbering them here would save little, and is done again later.
        return np.arange(len(keys), dtype=np.uint32), keys, True
    return *codes.code_rows(keys, context), False


def _filtered(is_kept: Booleans, *tables: pl.DataFrame | NDArray[Any]) -> list[Any]:
    """The marked rows of each frame or array. Filtering by column saves the cost of a query."""
    mask = pl.Series(is_kept)
    return [
        pl.DataFrame([column.filter(mask) for column in table])
        if isinstance(table, pl.DataFrame)
        else pl.Series(table).filter(mask).to_numpy()
        for table in tables
    ]


def _detached(column: pl.Series) -> pl.Series:
    """A copy of the column's text, if it would otherwise keep much other text alive."""
    if column.dtype not in (pl.String, pl.Binary):
        return column
    arrays = [chunk.to_arrow(compat_level=pl.CompatLevel.newest()) for chunk in column.get_chunks()]
    held = sum(array.get_total_buffer_size() for array in arrays)
    if held <= 2 * _bytes_of(column.to_frame()):
        return column
    return from_arrow(column.to_arrow(compat_level=pl.CompatLevel.oldest())).alias(column.name)


def _narrowed(values: NDArray[np.integer[Any]], largest: int) -> NDArray[np.unsignedinteger[Any]]:
    """The values in the smallest type that holds `largest`."""
    return values.astype(np.min_scalar_type(largest))


def _bytes_of(frame: pl.DataFrame) -> int:
    texts = sum(dtype in (pl.String, pl.Binary) for dtype in frame.dtypes)
    return int(frame.estimated_size()) + _VIEW_BYTES * texts * len(frame)
