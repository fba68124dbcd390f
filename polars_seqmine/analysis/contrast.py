"""Patterns whose support differs between groups of ids.

The patterns are mined from all ids together, blind to the groups. So choosing them biases no test.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_seqmine.analysis.significance import holm, log_p_values, odds_ratios
from polars_seqmine.errors import GuaranteeWarning, InputValueError, warn
from polars_seqmine.events.codes import numbered
from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.histories import Histories
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.patterns.count import recount, tree_of

COUNTS_AT_ONCE = 2**23
_IDS_PER_LENGTH = 10  # rare lengths share a stratum with the next, up to about this many ids


@dataclass(frozen=True)
class Design:
    """Each sequence's group and stratum, numbered from 0."""

    groups: pl.DataFrame  # a row for each
    group: Int64s
    stratum: Int64s

    def members(self) -> Int64s:
        """The number of ids, by group and stratum."""
        members = np.zeros((len(self.groups), self.stratum.max() + 1), np.int64)
        np.add.at(members, (self.group, self.stratum), 1)
        return members


def design_of(histories: Histories, by: dict[str, str], match_lengths: bool) -> Design:
    """`by` gives the user's name of each key that makes the groups. Further keys are strata."""
    keys, lengths = histories.keys, histories.encoded.sizes() - 1
    ids, strata = keys.select("^id[0-9]+$"), keys.drop("^id[0-9]+$", *by)
    if len(split := ids.filter(ids.is_duplicated())):
        raise InputValueError(
            f"Id {', '.join(map(repr, split.row(0)))} has rows in more than one group or stratum. "
            "by and strata must be the same on all rows of an id."
        )
    firsts, group = numbered(keys.select(*by))
    if len(firsts) < 2:
        raise InputValueError(
            f"by must give two or more groups, but all ids are in {keys.select(*by).row(0)}."
        )
    groups = keys.select(pl.col(ours).gather(firsts).alias(theirs) for ours, theirs in by.items())
    if match_lengths:
        strata = pl.DataFrame(
            [*strata, pl.Series(np.sort(lengths).searchsorted(lengths) // _IDS_PER_LENGTH)]
        )
    stratum = numbered(strata)[1] if strata.width else np.zeros_like(group)
    if not _warn_of_loners(group, stratum) and not strata.width:
        _warn_of_lengths(groups, group, lengths)
    return Design(groups, group, stratum)


def _warn_of_loners(group: Int64s, stratum: Int64s) -> bool:
    """If most ids are a group of their own, or in a stratum that has only their group."""
    cells = np.unique(stratum << 32 | group)
    mixed = np.bincount(cells >> 32)[stratum] > 1
    loners = np.count_nonzero(~mixed | (np.bincount(group)[group] == 1))
    if most := 2 * loners > len(group):
        warn(
            GuaranteeWarning(
                f"{loners:,} of {len(group):,} ids are alone in their group, or share their "
                "stratum with no other group, so a difference could hardly show. Give by and "
                "strata fewer values: cut a number into bands, for example."
            )
        )
    return bool(most)


def _warn_of_lengths(groups: pl.DataFrame, group: Int64s, lengths: Int64s) -> None:
    """If a group's mean log length is over three deviations from what dealing ids would give."""
    logs, sizes = np.log1p(lengths), np.bincount(group)
    excess = np.bincount(group, logs - logs.mean())
    variance = logs.var(ddof=1) * sizes * (1 - sizes / len(group))
    if lengths.min() < lengths.max() and (excess**2 > 9 * variance).any():
        means = np.bincount(group, lengths) / sizes
        long, short = (
            f"{means[number]:.1f} in group {', '.join(map(repr, groups.row(int(number))))}"
            for number in (means.argmax(), means.argmin())
        )
        warn(
            GuaranteeWarning(
                f"The groups' histories differ in length: the mean number of events is {long} and "
                f"{short}. Longer histories hold more of every pattern. To compare like with "
                "like, set match_lengths=True, or give strata."
            )
        )


def find_contrasts(
    histories: Histories, design: Design, found: pl.DataFrame, max_p_value: float
) -> pl.DataFrame:
    """What `sm.contrast` returns, for the patterns that were `found` in all ids."""
    members = design.members()
    cells = _cells(histories.encoded, design, members)
    block = max(COUNTS_AT_ONCE // members.size, 1)
    tests = pl.concat(
        _test(histories, cells, members, found["pattern"][first : first + block], first)
        for first in range(0, max(len(found), 1), block)
    )
    tests = tests.with_columns(p_value=holm(tests["log_p"].to_numpy()))
    # Rounded, so that the last digits of a logarithm do not decide the order.
    tests = tests.filter(pl.col("p_value") <= max_p_value).sort(
        pl.col("log_p").round(6), "row", "group"
    )
    sizes, count = members.sum(axis=1)[tests["group"].to_numpy()], tests["count"].to_numpy()
    rows = found.select(pl.all().gather(tests["row"]))
    rows = rows.with_columns(
        count=count,
        support=count / sizes,
        rest_support=(rows["count"].to_numpy() - count) / (members.sum() - sizes),
        odds_ratio=tests["odds_ratio"].fill_nan(None),
        p_value=tests["p_value"],
    )
    return design.groups.select(pl.all().gather(tests["group"])).hstack(rows)


def _cells(encoded: Encoded, design: Design, members: Int64s) -> dict[tuple[int, int], Encoded]:
    """The sequences of each group and stratum that has any."""
    ordered = encoded.gathered(np.lexsort((design.stratum, design.group)))
    bounds = offsets_of(members.ravel())
    return {
        divmod(cell, members.shape[1]): ordered.between(*bounds[cell : cell + 2])
        for cell in np.flatnonzero(members).tolist()
    }


def _test(
    histories: Histories,
    cells: dict[tuple[int, int], Encoded],
    members: Int64s,
    patterns: pl.Series,
    first_row: int,
) -> pl.DataFrame:
    """Each group against the rest. Of two groups, only the one with the higher odds."""
    tree, leaves = tree_of(patterns, histories.encoded.labels)
    hits = np.zeros((len(members), len(patterns), members.shape[1]), np.int64)
    for (group, stratum), encoded in cells.items():
        counts = recount(encoded, tree, histories.limits, histories.threads)
        hits[group, :, stratum] = counts[leaves]
    ids, holders, tests = members.sum(axis=0), hits.sum(axis=0), []
    leaders = np.where(odds_ratios(ids, members[0], holders, hits[0]) < 1, 1, 0)
    for group, own in enumerate(members):
        rows = np.flatnonzero((leaders == group) | (len(members) > 2))
        table = (ids, own, holders[rows], hits[group, rows])
        columns = {
            "row": rows + first_row,
            "group": np.full(len(rows), group),
            "count": hits[group, rows].sum(axis=1),
            "odds_ratio": odds_ratios(*table),
            "log_p": log_p_values(*table, histories.threads),
        }
        tests.append(pl.DataFrame(columns))
    return pl.concat(tests)
