"""Which ids a contrast compares with which, and warnings where that can show little."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputValueError, Message, warn
from polars_seqmine.events.codes import number_rows, rank_rows, take
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.layout import Layout
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

MAX_CELLS = 2**26  # groups times strata
_IDS_PER_LENGTH = 10  # rare lengths share a stratum with the next, up to about this many ids
_MUCH_OF_A_GROUP = 0.25


@dataclass(frozen=True)
class Design:
    groups: pl.DataFrame  # a row for each
    members: Int64s  # the number of ids, by group and stratum
    # For each piece, the `cell` of its sequences by their `key`, which is their group there, and
    # their `length`. A cell is a place in `members`, laid flat.
    cells_by_length: list[pl.DataFrame]


def design_of(
    table: EventTable[Piece], layout: Layout, group_columns: int, match_lengths: bool
) -> Design:
    """The first so many columns of the table's groups are the groups, and the others strata."""
    each = list(table.map(partial(_count_lengths, layout.id_columns)))
    kinds = pl.concat(each)
    lengths, ids = kinds["length"].to_numpy(), kinds["len"].cast(pl.Int64).to_numpy()
    codes = [
        codes[own["key"].to_numpy()] for codes, own in zip(table.group_codes, each, strict=True)
    ]
    keys = take(table.groups, np.concatenate(codes))
    group, groups = rank_rows(keys[:, :group_columns])
    if len(groups) < 2:
        raise InputValueError(
            Message("{by} must give two or more groups, but all ids are in {}.", groups.row(0))
        )
    strata = keys.get_columns()[group_columns:]
    if match_lengths:
        order = np.argsort(lengths)
        shorter = offsets_of(ids[order])[lengths[order].searchsorted(lengths)]
        strata.append(pl.Series("length", shorter // _IDS_PER_LENGTH))
    stratum = rank_rows(pl.DataFrame(strata))[0] if strata else np.zeros_like(group)
    shape = len(groups), int(stratum.max()) + 1
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputValueError(
            Message(
                "{:,} groups in {:,} strata are too many to compare. Give {by} and {strata} fewer "
                "values: cut a number into bands, for example.",
                *shape,
            )
        )
    cells = group.astype(np.int64) * shape[1] + stratum
    members = np.bincount(cells, ids, shape[0] * shape[1]).astype(np.int64).reshape(shape)
    names = [", ".join(map(repr, row)) for row in groups.rows()]
    if not _warn_of_loners(members, names, match_lengths) and not strata:
        _warn_of_lengths(names, group.astype(np.int64), lengths, ids)
    by_piece = np.split(cells, offsets_of([len(own) for own in each])[1:-1])
    return Design(
        groups, members, [own.with_columns(cell=c) for own, c in zip(each, by_piece, strict=True)]
    )


def _count_lengths(id_columns: list[str], piece: Piece, context: Context) -> pl.DataFrame:
    """How many sequences have each `key` and `length`. An id with several keys is an error."""
    codes, ids = number_rows(piece.keys.select(id_columns), context)
    if len(ids) < len(codes):
        split = ids.row(int(np.argmax(np.bincount(codes) > 1)))
        raise InputValueError(
            Message(
                "Id {} has rows in more than one group or stratum. {by} and {strata} must be the "
                "same on all rows of an id.",
                ", ".join(map(repr, split)),
            )
        )
    sizes = piece.contents.group_sizes
    own = {"key": np.repeat(np.arange(len(sizes)), sizes), "length": piece.encoded.sizes() - 1}
    return pl.DataFrame(own).group_by("key", "length").len()


def _warn_of_loners(members: Int64s, names: list[str], match_lengths: bool) -> bool:
    """Warn if many ids are a group of their own, or in a stratum that has only their group."""
    sizes, unmatched = members.sum(axis=1), members[:, (members > 0).sum(axis=0) == 1].sum(axis=1)
    loners, worst = np.where(sizes == 1, 1, unmatched).sum(), int(np.argmax(unmatched / sizes))
    if 2 * loners > sizes.sum() and not (match_lengths and sizes.min() > 1):
        message = Message(
            "{:,} of {:,} ids are alone in their group, or share their stratum with no other "
            "group, so a difference could hardly show. Give {by} and {strata} fewer values: cut a "
            "number into bands, for example.",
            loners,
            sizes.sum(),
        )
    elif unmatched[worst] > _MUCH_OF_A_GROUP * sizes[worst]:
        lengths = Message(
            " {match_lengths} compares ids with about as many distinct events, so if that number "
            "is itself the difference, it is hidden. Try without."
        )
        message = Message(
            "{:,} of the {:,} ids in group {} have no id of another group to be compared with, "
            "and so count in no test.{}",
            unmatched[worst],
            sizes[worst],
            names[worst],
            lengths if match_lengths else Message(" Give {strata} fewer values."),
        )
    else:
        return False
    warn(message, GuaranteeWarning)
    return True


def _warn_of_lengths(names: list[str], group: Int64s, lengths: Int64s, ids: Int64s) -> None:
    """Warn if a group's mean log length is over three deviations from what chance would give."""
    logs, sizes, total = np.log1p(lengths), np.bincount(group, ids), ids.sum()
    deviations = logs - logs @ ids / total
    excess = np.bincount(group, deviations * ids)
    variance = deviations**2 @ ids / (total - 1) * sizes * (1 - sizes / total)
    if lengths.min() < lengths.max() and (excess**2 > 9 * variance).any():
        means = np.bincount(group, lengths * ids) / sizes
        long, short = (
            f"{means[n]:.1f} in group {names[n]}" for n in (means.argmax(), means.argmin())
        )
        message = Message(
            "The groups' histories differ in length: the mean number of distinct events is {} and "
            "{}. Longer histories hold more of every pattern. To compare like with like, set "
            "{match_lengths=}, or give {strata}.",
            long,
            short,
            match_lengths=True,
        )
        warn(message, GuaranteeWarning)
