"""Rules: a frequent pattern, cut before its last step."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import Argument, Message, TooManyPatternsError
from polars_seqmine.events.codes import gathered, rank_codes
from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.times import TimeLimits, as_spans
from polars_seqmine.events.windows import elapsed, windows_of
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Floats, Int64s, UInt64s
from polars_seqmine.kernels.patterns.counting import ROOT
from polars_seqmine.kernels.patterns.tree import JOINS, Tree, joined
from polars_seqmine.kernels.sampling.shuffling import shuffle_steps
from polars_seqmine.patterns import trie
from polars_seqmine.patterns.mine import mine_trees, searchable, warn_of_one_id
from polars_seqmine.patterns.query import UNLIMITED, Query
from polars_seqmine.patterns.result import grouped_frame
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, quantiles
from polars_seqmine.tables.table import EventTable

GAPS_AT_ONCE = 2**24  # a median needs all its gaps, so rules are taken some at a time
# With no rule in sight, the search ends when the ids that hold its patterns have so many events in
# all, times `max_patterns`.
_PATIENCE = 1_000


@dataclass(frozen=True)
class RuleQuery:
    patterns: Query
    min_confidence: float
    shuffles: int
    seed: int
    time_dtype: pl.DataType


def find_rules(query: RuleQuery, table: EventTable[Piece]) -> pl.DataFrame:
    """What `sm.rules` returns."""
    warn_of_one_id(sum(table.piece_sizes))
    return table.by_group(partial(_rules, query), query.patterns.max_patterns)


class _Forest:
    """Joins the trees of a table's groups into one, in which each group has items of its own.

    One walk of it over `table` then counts each group's patterns in just that group.
    """

    def __init__(self, table: EventTable[Piece]) -> None:
        self.table, self._items, self._pairs = table, len(table.labels), None
        if len(table.group_sizes) > 1:  # then it is one piece
            ((piece, self._pairs),) = table.map(_with_items_by_group)
            self.table = EventTable.of(piece, piece.contents, table.context)

    def of(self, trees: list[Tree]) -> Tree:
        forest = joined(trees)
        if self._pairs is None:
            return forest
        group = np.repeat(np.arange(len(trees)), [len(tree.counts) for tree in trees])
        codes = self._pairs.searchsorted(group * self._items + (forest.extensions >> 1))
        return forest._replace(extensions=codes.astype(np.int32) << 1 | forest.extensions & JOINS)


def _with_items_by_group(piece: Piece, _: Context) -> tuple[Piece, Int64s]:
    """With a code for each group and item; and what each stands for: group × items + item."""
    encoded, sizes = piece.encoded, piece.contents.group_sizes
    group = np.repeat(np.repeat(np.arange(len(sizes)), sizes), encoded.sizes())
    tokens, is_item = encoded.tokens.copy(), encoded.tokens != END
    codes, pairs = rank_codes(
        pl.Series((group * len(encoded.labels) + (tokens >> ITEM_SHIFT))[is_item])
    )
    tokens[is_item] = codes.astype(np.int32) << ITEM_SHIFT | tokens[is_item] & NEW_STEP
    encoded = replace(encoded, tokens=tokens, labels=pairs)
    return replace(
        piece, encoded=encoded, contents=piece.contents._replace(labels=pairs)
    ), pairs.to_numpy()


def _rules(query: RuleQuery, table: EventTable[Piece]) -> pl.DataFrame:
    forest, limits = _Forest(table), query.patterns.limits
    trees, confidence = _confident(query, table, forest)
    frame = grouped_frame(trees, table, query.patterns.max_patterns)
    whole = forest.of(trees)
    group = np.repeat(np.arange(len(trees)), [len(own.counts) for own in trees])[whole.counts > 0]
    tree, nodes = trie.pruned(whole, whole.counts > 0)
    order = np.lexsort((tree.lengths[nodes], -tree.counts[nodes], group))  # that of the frame

    ends, leaves = _last_steps(tree, nodes)
    holding = trie.count_in_table(forest.table, ends, None, limits)
    seeds = [(query.seed + 0x9E3779B97F4A7C15 * number) % 2**64 for number in range(query.shuffles)]
    each = trie.for_each_piece(forest.table, tree)
    shuffled = forest.table.fold(partial(_count_shuffled, limits, seeds), np.add, each)[nodes]
    gaps = pl.Series(_median_gaps(forest.table, tree, nodes, limits)[order])
    pattern = pl.col("pattern").list
    return frame.select(
        *table.groups.columns,
        antecedent=pattern.head(pattern.len() - 1),
        consequent=pattern.tail(1),
        count="count",
        support="support",
        confidence=confidence[order],
        lift=(confidence / (holding[leaves] / table.group_sizes[group]))[order],
        median_gap=as_spans(gaps, query.time_dtype),
        order_lift=pl.col("count") * len(seeds) / pl.Series(shuffled[order])
        if seeds
        else pl.lit(None, pl.Float64),
    )


def _confident(
    query: RuleQuery, table: EventTable[Piece], forest: _Forest
) -> tuple[list[Tree], Floats]:
    """Each group's tree with counts for just the wanted rules, and their confidence.

    For the top k, more and more patterns are mined until k of them make such rules.
    """
    asked, k, narrow = (
        query.patterns,
        query.patterns.top_k or UNLIMITED,
        searchable(query.patterns, table),
    )
    mean_length = sum(table.map(_tokens)) / max(sum(table.piece_sizes), 1)
    if asked.top_k and any(own.has_itemsets for own in table.contents):  # one step is no rule
        asked = replace(asked, top_k=max(min(2 * k, asked.max_patterns or UNLIMITED), k))
    while True:
        trees = mine_trees(asked, narrow)
        tree, sizes = forest.of(trees), [len(own.counts) for own in trees]
        group, found = np.repeat(np.arange(len(trees)), sizes), np.flatnonzero(tree.counts)
        parents = trie.links_of(tree).parents
        antecedents = parents[_step_starts(tree, parents, found)]
        nodes, antecedents = found[antecedents != ROOT], antecedents[antecedents != ROOT]
        counts, unknown = tree.counts.copy(), np.zeros(len(tree.counts), np.bool_)
        unknown[antecedents[counts[antecedents] == 0]] = True
        counts[unknown] = trie.count_in_table(forest.table, tree, unknown, asked.limits)
        confidence = counts[nodes] / counts[antecedents]
        surest = np.sort(confidence)[-min(k, len(nodes)) :][:1]
        nodes, confidence = (own[confidence >= query.min_confidence] for own in (nodes, confidence))
        rules = np.bincount(group[nodes], minlength=len(trees))
        has_more = np.bincount(group[found], minlength=len(trees)) >= min(
            asked.top_k or UNLIMITED, UNLIMITED
        )
        if not (has_more & (rules < min(k, UNLIMITED))).any():
            break
        most, work = asked.max_patterns or UNLIMITED, int(tree.counts.sum()) * mean_length
        is_hopeless = not len(nodes) and work > _PATIENCE * most
        if asked.top_k is None or asked.top_k >= most or is_hopeless:
            raise _too_few_rules(len(found), len(nodes), surest, tree.counts[found].min())
        asked = replace(
            asked, top_k=min((8 if work < _PATIENCE * most / 10 else 4) * asked.top_k, most)
        )
    order = np.lexsort((tree.lengths[nodes], -counts[nodes], group[nodes]))
    best = np.sort(
        order[np.arange(len(order)) - np.repeat(offsets_of(rules)[:-1], rules) < min(k, UNLIMITED)]
    )
    kept = np.zeros_like(counts)
    kept[nodes[best]] = counts[nodes[best]]
    each = np.split(kept, offsets_of(sizes)[1:-1])
    return [tree._replace(counts=own) for tree, own in zip(trees, each, strict=False)], confidence[
        best
    ]


def _tokens(piece: Piece, _: Context) -> int:
    return len(piece.encoded.tokens)


def _too_few_rules(patterns: int, rules: int, surest: Floats, count: int) -> TooManyPatternsError:
    """`surest` has the confidence that enough of those patterns reach, if any makes a rule."""
    settings = [Argument("min_confidence", math.floor(own * 100) / 100) for own in surest]
    return TooManyPatternsError(
        Message(
            "The {:,} most frequent patterns make only {:,} such rules. Any of these would work: "
            "{}. To look further, raise {max_patterns}.",
            patterns,
            rules,
            Message.listing("; ", [*settings, Argument("min_count", int(count) + 1)]),
        )
    )


def _step_starts(tree: Tree, parents: Int64s, nodes: Int64s) -> Int64s:
    """For each node, the one that opens its last step."""
    starts = nodes.copy()
    while len(joining := np.flatnonzero(tree.extensions[starts] & JOINS)):
        starts[joining] = parents[starts[joining]]
    return starts


def _last_steps(tree: Tree, nodes: Int64s) -> tuple[Tree, Int64s]:
    """The prefix tree of the nodes' last steps, and where each one's is in it."""
    parents = trie.links_of(tree).parents
    offsets = offsets_of(tree.lengths[nodes] - tree.lengths[_step_starts(tree, parents, nodes)] + 1)
    extensions, places = np.empty(offsets[-1], np.int32), offsets[1:] - 1
    while len(nodes):
        extensions[places] = tree.extensions[nodes]
        goes_on = (tree.extensions[nodes] & JOINS).astype(np.bool_)
        nodes, places = parents[nodes[goes_on]], places[goes_on] - 1
    return trie.build_trie(extensions, offsets)


def _count_shuffled(
    limits: TimeLimits, seeds: list[int], tree: Tree, piece: Piece, context: Context
) -> Int64s:
    """The counts, summed over seeds, with each id's steps dealt anew to its times."""
    counts, ids = np.zeros(len(tree.counts), np.int64), piece.keys.select("^id[0-9]+$")

    def count(hashes: UInt64s, run: slice, own: Encoded, inner: Context) -> Int64s:
        tokens, places = shuffle_steps(own.tokens, own.starts, hashes[run], own.longest())
        windows = (
            windows_of(tokens, limits, gathered(own.token_times(), places)) if limits else None
        )
        return trie.count_nodes(
            Encoded(tokens, own.starts, own.labels, windows), tree, limits, inner
        )

    for seed in seeds if len(counts) else ():
        counts += sum(
            trie.map_chunks(partial(count, hash_rows(ids, seed)), piece.encoded, tree, context)
        )
    return counts


def _median_gaps(table: EventTable[Piece], tree: Tree, nodes: Int64s, limits: TimeLimits) -> Floats:
    medians, batch = np.empty(len(tree.counts)), offsets_of(tree.counts[nodes])[:-1] // GAPS_AT_ONCE
    for some in np.split(nodes, np.flatnonzero(np.diff(batch)) + 1) if len(nodes) else ():
        wanted = np.zeros(len(tree.counts), np.bool_)
        wanted[some] = True
        needed, places = trie.pruned(tree, wanted)
        gaps = table.transform(partial(_gaps, limits, places), trie.for_each_piece(table, needed))
        found = quantiles(gaps, median=0.5)
        medians[some[found["rule"].to_numpy()]] = found["median"]
    return medians[nodes]


def _gaps(limits: TimeLimits, nodes: Int64s, tree: Tree, piece: Piece, context: Context) -> Lists:
    def of_run(_: slice, own: Encoded, inner: Context) -> tuple[Floats, Int64s]:
        found, sizes = trie.first_matches(own, tree, nodes, limits, inner)
        return elapsed(own.token_times(), found.befores, found.ends), sizes

    parts, each = zip(*trie.map_chunks(of_run, piece.encoded, tree, context), strict=True)
    sizes = np.sum(each, axis=0)
    gaps, firsts = np.empty(sizes.sum()), offsets_of(sizes)[:-1] + np.cumsum(each, axis=0) - each

    def place(run: int) -> None:
        gaps[positions_of(firsts[run], each[run])] = parts[run]

    context.map(place, range(len(parts)))
    return Lists(pl.DataFrame({"rule": np.flatnonzero(sizes)}), offsets_of(sizes[sizes > 0]), gaps)
