"""Which ids a contrast compares with which.

Ids are compared only within a *stratum*: the ids that are alike in the columns of `strata`, and
under `match_lengths` in their length too. A *cell* is the ids of one group in one stratum.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputValueError, Message, warn
from polars_seqmine.events.codes import codes_among, rank_rows, take
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.kernels.events.tokens import ITEM_SHIFT
from polars_seqmine.kernels.jit import Floats, Int64s
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

MAX_CELLS = 2**26
_IDS_PER_LENGTH = 10  # rare lengths share a stratum with the next, up to about this many ids
_MUCH_OF_A_GROUP = 0.25


@dataclass(frozen=True)
class Design:
    """The table's ids, sorted into groups and strata.

    `tallies` has a row for each `piece`, `key` (the piece's code for the values of `by` and
    `strata`) and `length`. It gives their number of `ids`, their `group` and their `stratum`.
    """

    groups: pl.DataFrame  # a row for each group
    tallies: pl.DataFrame
    members: Int64s  # the number of ids, by group and stratum
    exclude: pl.Series | None  # items that do not count towards an id's length

    def group_name(self, group: int) -> str:
        return ", ".join(map(repr, self.groups.row(group)))


class Cells(NamedTuple):
    """A piece whose sequences are sorted by cell. Cells are numbered as in `members.flat`."""

    encoded: Encoded
    numbers: Int64s  # of the cells that the piece has
    offsets: Int64s  # of each cell's sequences


def design_of(table: EventTable[Piece], group_columns: int, exclude: pl.Series | None) -> Design:
    """Sort a table's ids into groups and strata.

    The first `group_columns` of the table's `by` make the groups, and the others the strata.
    """
    by_piece = zip(table.map(partial(_tally, exclude)), table.group_codes, strict=True)
    tallies = pl.concat(
        tally.with_columns(piece=number, table_key=codes[tally["key"].to_numpy()])
        for number, (tally, codes) in enumerate(by_piece)
    )
    keys = take(table.groups, tallies["table_key"].to_numpy())
    group, groups = rank_rows(keys[:, :group_columns])
    if len(groups) < 2:
        raise InputValueError(
            Message("{by} must give two or more groups, but all ids are in {}.", groups.row(0))
        )
    stratum = np.zeros_like(group)
    if keys.width > group_columns:
        stratum, _ = rank_rows(keys[:, group_columns:])
    tallies = tallies.with_columns(group=group, stratum=stratum)
    return Design(groups, tallies, _ids_by_cell(tallies), exclude)


def with_lengths_matched(design: Design) -> Design:
    """The design with each stratum divided by the lengths of its ids."""
    lengths = design.tallies["length"].to_numpy()
    order = np.argsort(lengths)
    ids_before = offsets_of(design.tallies["ids"].to_numpy()[order])
    shorter_ids = ids_before[lengths[order].searchsorted(lengths)]
    stratum, _ = rank_rows(design.tallies.select("stratum", band=shorter_ids // _IDS_PER_LENGTH))
    tallies = design.tallies.with_columns(stratum=stratum)
    return replace(design, tallies=tallies, members=_ids_by_cell(tallies))


def sort_into_cells(table: EventTable[Piece], design: Design) -> EventTable[Cells]:
    """The table with each piece's sequences sorted by group and stratum."""
    cell = pl.col("group").cast(pl.Int64) * design.members.shape[1] + pl.col("stratum")
    cells = design.tallies.select("piece", "key", "length", cell=cell)
    by_piece = (cells.filter(piece=number) for number in range(len(table)))
    return table.transform(partial(_sort_piece, design.exclude), by_piece)


class LengthDifference(NamedTuple):
    """The group whose lengths differ most clearly from the rest's, within the strata."""

    group: int
    chance: float  # that some group would differ as clearly if the groups were dealt at random


def length_difference(design: Design) -> LengthDifference:
    """Compare the groups in their typical length, and in how widely their lengths spread."""
    from_typical = _centred(design, np.log1p(design.tallies["length"].to_numpy()))
    from_usual_spread = _centred(design, np.abs(from_typical))
    z_scores = np.maximum(_z_scores(design, from_typical), _z_scores(design, from_usual_spread))
    group = int(z_scores.argmax())
    if len(z_scores) == 2:  # the two are one comparison, which is told from the longer group
        group = int(_sums(design, "group", from_typical).argmax())
    comparisons = 2 * (1 if len(z_scores) == 2 else len(z_scores))
    return LengthDifference(group, comparisons * math.erfc(z_scores[group] / math.sqrt(2)))


def unequal_lengths(design: Design, group: int) -> InputValueError:
    """The refusal of a contrast that has not said what to do about that group's lengths."""

    def mean_and_deviation(tallies: pl.DataFrame) -> str:
        lengths = tallies["length"].to_numpy()
        ids = tallies["ids"].to_numpy()
        mean = np.average(lengths, weights=ids)
        return f"{mean:.4g} ± {np.average((lengths - mean) ** 2, weights=ids) ** 0.5:.4g}"

    return InputValueError(
        Message(
            "The groups' histories differ in length{}: an id has {} distinct events in group {}, "
            "and {} in the rest. A longer history holds more of every pattern. {} to compare ids "
            "of about the same length, or {} if length is part of the difference that you want.",
            ", also within the strata" if design.members.shape[1] > 1 else "",
            mean_and_deviation(design.tallies.filter(pl.col("group") == group)),
            design.group_name(group),
            mean_and_deviation(design.tallies.filter(pl.col("group") != group)),
            Message("Set {match_lengths=}", match_lengths=True),
            Message("{match_lengths=}", match_lengths=False),
        )
    )


def warn_of_uncompared_ids(design: Design, match_lengths: bool) -> None:
    """Warn if many ids are alone in their group, or in a stratum that has only their group."""
    members = design.members
    sizes = members.sum(axis=1)
    has_one_group = (members > 0).sum(axis=0) == 1
    uncompared = members[:, has_one_group].sum(axis=1)
    alone = np.where(sizes == 1, 1, uncompared).sum()
    worst = int(np.argmax(uncompared / sizes))
    if 2 * alone > sizes.sum() and not (match_lengths and sizes.min() > 1):
        message = Message(
            "{:,} of {:,} ids are alone in their group, or share their stratum with no other "
            "group, so a difference could hardly show. Give {by} and {strata} fewer values: cut a "
            "number into bands, for example.",
            alone,
            sizes.sum(),
        )
        warn(message, GuaranteeWarning)
    elif uncompared[worst] > _MUCH_OF_A_GROUP * sizes[worst]:
        advice = Message("Give {strata} fewer values.")
        if match_lengths:
            advice = Message(
                "If the groups differ mainly in their number of distinct events, matching lengths "
                "hides that difference. To see it, set {match_lengths=}.",
                match_lengths=False,
            )
        message = Message(
            "{:,} of the {:,} ids in group {} have no id of another group to be compared with, "
            "and so count in no test. {}",
            uncompared[worst],
            sizes[worst],
            design.group_name(worst),
            advice,
        )
        warn(message, GuaranteeWarning)


def _keys_and_lengths(exclude: pl.Series | None, piece: Piece) -> pl.DataFrame:
    """Each sequence's `key`, and its `length`: its distinct events that are not excluded."""
    encoded = piece.encoded
    lengths = encoded.sizes() - 1
    if exclude is not None and len(encoded):
        is_excluded = np.isin(encoded.tokens >> ITEM_SHIFT, codes_among(exclude, encoded.labels))
        lengths -= np.add.reduceat(is_excluded, encoded.starts, dtype=np.int64)
    sizes = piece.contents.group_sizes
    return pl.DataFrame({"key": np.repeat(np.arange(len(sizes)), sizes), "length": lengths})


def _tally(exclude: pl.Series | None, piece: Piece, _: Context) -> pl.DataFrame:
    """The number of a piece's `ids` with each `key` and `length`."""
    sequences = _keys_and_lengths(exclude, piece)
    return sequences.group_by("key", "length").agg(ids=pl.len().cast(pl.Int64))


def _sort_piece(exclude: pl.Series | None, cells: pl.DataFrame, piece: Piece, _: Context) -> Cells:
    """Sort a piece's sequences by cell. `cells` has the cell of each `key` and `length`."""
    sequences = _keys_and_lengths(exclude, piece)
    sequences = sequences.join(cells, ["key", "length"], "left", maintain_order="left")
    cell_numbers = sequences["cell"].to_numpy()
    order = np.argsort(cell_numbers, kind="stable")
    numbers, firsts = np.unique(cell_numbers[order], return_index=True)
    return Cells(piece.encoded.gathered(order), numbers, np.append(firsts, len(order)))


def _ids_by_cell(tallies: pl.DataFrame) -> Int64s:
    """The number of ids in each group and stratum. Too many cells are refused."""
    group = tallies["group"].to_numpy()
    stratum = tallies["stratum"].to_numpy()
    shape = int(group.max()) + 1, int(stratum.max()) + 1
    if math.prod(shape) > MAX_CELLS:
        raise InputValueError(
            Message(
                "{:,} groups in {:,} strata are too many to compare. Give {by} and {strata} fewer "
                "values: cut a number into bands, for example.",
                *shape,
            )
        )
    members = np.zeros(shape, np.int64)
    np.add.at(members, (group, stratum), tallies["ids"].to_numpy())
    return members


def _sums(design: Design, by: str, scores: Floats) -> Floats:
    """The sum over the ids of each group or stratum, given a score for each row of the tallies."""
    tallies = design.tallies
    return np.asarray(np.bincount(tallies[by].to_numpy(), scores * tallies["ids"].to_numpy()))


def _centred(design: Design, scores: Floats) -> Floats:
    """Each score less the mean of its stratum."""
    means = _sums(design, "stratum", scores) / design.members.sum(axis=0)
    return np.asarray(scores - means[design.tallies["stratum"].to_numpy()])


def _z_scores(design: Design, centred: Floats) -> Floats:
    """How many standard deviations each group's sum is from 0, over all ways to deal the groups."""
    ids = design.members.sum(axis=0)
    stratum_variances = _sums(design, "stratum", centred**2) / np.maximum(ids - 1, 1)
    variances = (design.members * (1 - design.members / ids)) @ stratum_variances
    rounding = 1e-9  # where all lengths are equal, only rounding errors are left
    return np.asarray(np.abs(_sums(design, "group", centred)) / np.sqrt(variances + rounding))
