"""Rules: a frequent pattern, cut before its last step into an antecedent and a consequent.

Patterns are nodes of a prefix tree, so a rule's antecedent is one of the rule's ancestors.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import Argument, Message, TooManyPatternsError
from polars_seqmine.events.codes import gathered, rank_codes
from polars_seqmine.events.decode import offsets_of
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
from polars_seqmine.patterns.labels import check_item_conditions
from polars_seqmine.patterns.mine import mine_trees, searchable, warn_of_one_id
from polars_seqmine.patterns.query import UNLIMITED, Query
from polars_seqmine.patterns.result import grouped_frame
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, merge_lists, quantiles
from polars_seqmine.tables.table import EventTable

GAPS_AT_ONCE = 2**24  # a median needs all its gaps, so rules are taken some at a time
# A search that has found no rule at all gives up when its work passes this times `max_patterns`.
# The work is the sum of the patterns' counts, times the mean length of an id.
_PATIENCE = 1_000
_SEED_STRIDE = 0x9E3779B97F4A7C15  # odd, so the seeds of one call's shuffles all differ


@dataclass(frozen=True)
class RuleQuery:
    """The checked options of `rules`."""

    patterns: Query
    min_confidence: float
    shuffles: int
    seed: int
    time_dtype: pl.DataType


def find_rules(query: RuleQuery, table: EventTable[Piece]) -> pl.DataFrame:
    """The rules of each group of a table that was opened with its groups kept together."""
    check_item_conditions(query.patterns.items, table.labels)
    warn_of_one_id(sum(table.piece_sizes))
    return table.by_group(partial(_rules_of_pieces, query), query.patterns.max_patterns)


def _rules_of_pieces(query: RuleQuery, table: EventTable[Piece]) -> pl.DataFrame:
    """The rules of one piece with any groups, or of one group in any pieces."""
    forest = _Forest(table)
    limits = query.patterns.limits
    trees, confidence = _mine_rules(query, table, forest)
    frame = grouped_frame(trees, table, query.patterns.max_patterns)

    whole = forest.joined(trees)
    groups = _group_of_nodes(trees)[whole.counts > 0]
    tree, nodes = trie.pruned(whole, whole.counts > 0)
    order = _result_order(tree, nodes, groups)
    median_gaps = _median_gaps(forest.table, tree, nodes, limits)
    consequents, consequent_nodes = _last_steps(tree, nodes)
    holders = trie.count_in_table(forest.table, consequents, None, limits)[consequent_nodes]
    lift = confidence / (holders / table.group_sizes[groups])
    order_lift = np.full(len(nodes), np.nan)
    if query.shuffles:
        trees_by_piece = trie.for_each_piece(forest.table, tree)
        shuffled = forest.table.fold(partial(_count_shuffled, query), np.add, trees_by_piece)
        with np.errstate(divide="ignore"):
            order_lift = tree.counts[nodes] * query.shuffles / shuffled[nodes]

    steps = pl.col("pattern").list
    return frame.select(
        *table.groups.columns,
        antecedent=steps.head(steps.len() - 1),
        consequent=steps.tail(1),
        count="count",
        support="support",
        confidence=confidence[order],
        lift=lift[order],
        median_gap=as_spans(pl.Series(median_gaps[order]), query.time_dtype),
        order_lift=pl.Series(order_lift[order], nan_to_null=True),
    )


class _Forest:
    """Joins the trees of a table's groups into one, in which each group has item codes of its own.

    One walk of that tree over `table` then counts each group's patterns in just that group.
    """

    def __init__(self, table: EventTable[Piece]) -> None:
        self.table = table
        self._items = len(table.labels)
        self._has_groups = len(table.group_sizes) > 1
        if self._has_groups:  # then the table is one piece
            (piece,) = table.map(_with_items_by_group)
            self.table = EventTable.of(piece, piece.contents, table.context)

    def joined(self, trees: list[Tree]) -> Tree:
        """The groups' trees as one tree, in the item codes of `table`."""
        forest = joined(trees)
        if not self._has_groups:
            return forest
        labels = _group_of_nodes(trees) * self._items + (forest.extensions >> 1)
        codes = self.table.labels.to_numpy().searchsorted(labels).astype(np.int32)
        return forest._replace(extensions=codes << 1 | forest.extensions & JOINS)


def _with_items_by_group(piece: Piece, _: Context) -> Piece:
    """The piece with an item for each group and old item, labelled group × items + old item."""
    encoded = piece.encoded
    sizes = piece.contents.group_sizes
    groups = np.repeat(np.repeat(np.arange(len(sizes)), sizes), encoded.sizes())
    tokens = encoded.tokens.copy()
    is_item = tokens != END
    token_labels = groups * len(encoded.labels) + (tokens >> ITEM_SHIFT)
    codes, labels = rank_codes(pl.Series(token_labels[is_item]))
    tokens[is_item] = codes.astype(np.int32) << ITEM_SHIFT | tokens[is_item] & NEW_STEP
    encoded = replace(encoded, tokens=tokens, labels=labels)
    return replace(piece, encoded=encoded, contents=piece.contents._replace(labels=labels))


def _group_of_nodes(trees: list[Tree]) -> Int64s:
    return np.repeat(np.arange(len(trees)), [len(tree.counts) for tree in trees])


def _result_order(tree: Tree, nodes: Int64s, groups: Int64s) -> Int64s:
    """The order of `grouped_frame`, for some rising nodes and the group of each."""
    return np.lexsort((tree.lengths[nodes], -tree.counts[nodes], groups))


class _Rules(NamedTuple):
    """The trees of all groups with counts for just the wanted rules, and each rule's confidence."""

    trees: list[Tree]
    confidence: Floats  # in the order of the nodes


def _mine_rules(query: RuleQuery, table: EventTable[Piece], forest: _Forest) -> _Rules:
    """Mine the patterns, and keep those that make confident rules.

    For the top k, more and more patterns are mined until k of them do.
    """
    patterns = query.patterns
    top_k = min(patterns.top_k or UNLIMITED, UNLIMITED)
    max_patterns = patterns.max_patterns or UNLIMITED
    narrowed = searchable(patterns, table)
    mean_length = sum(table.map(_count_tokens)) / max(sum(table.piece_sizes), 1)
    if patterns.top_k and any(contents.has_itemsets for contents in table.contents):
        # Some of the patterns will be a single step, which is no rule.
        patterns = replace(patterns, top_k=max(min(2 * top_k, max_patterns), top_k))
    while True:
        trees = mine_trees(patterns, narrowed)
        tree = forest.joined(trees)
        groups = _group_of_nodes(trees)
        nodes, confidence = _confidences(tree, forest.table, patterns.limits)
        is_confident = confidence >= query.min_confidence
        rules = np.bincount(groups[nodes[is_confident]], minlength=len(trees))
        mined = np.bincount(groups[tree.counts > 0], minlength=len(trees))
        could_have_more = mined >= min(patterns.top_k or UNLIMITED, UNLIMITED)
        if patterns.top_k is None or not (could_have_more & (rules < top_k)).any():
            return _first_rules(trees, tree, nodes[is_confident], confidence[is_confident], top_k)

        patience_used = int(tree.counts.sum()) * mean_length / (_PATIENCE * max_patterns)
        if patterns.top_k >= max_patterns or (not rules.any() and patience_used > 1):
            raise _too_few_rules(tree, int(rules.sum()), np.sort(confidence)[-top_k:])
        growth = 8 if patience_used < 0.1 else 4
        patterns = replace(patterns, top_k=min(growth * patterns.top_k, max_patterns))


def _count_tokens(piece: Piece, _: Context) -> int:
    return len(piece.encoded.tokens)


def _confidences(tree: Tree, table: EventTable[Piece], limits: TimeLimits) -> tuple[Int64s, Floats]:
    """The nodes that have a count and two or more steps, and the confidence of each."""
    nodes = np.flatnonzero(tree.counts)
    parents = trie.links_of(tree).parents
    antecedents = parents[_last_step_starts(tree, parents, nodes)]
    nodes = nodes[antecedents != ROOT]
    antecedents = antecedents[antecedents != ROOT]
    # The miner gives no count to a prefix that the query does not want, such as one too short.
    counts = tree.counts.copy()
    is_uncounted = np.zeros(len(counts), np.bool_)
    is_uncounted[antecedents[counts[antecedents] == 0]] = True
    counts[is_uncounted] = trie.count_in_table(table, tree, is_uncounted, limits)
    return nodes, counts[nodes] / counts[antecedents]


def _first_rules(
    trees: list[Tree], whole: Tree, nodes: Int64s, confidence: Floats, top_k: int
) -> _Rules:
    """Keep the first `top_k` rules of each group. `nodes` are in `whole`, the joined trees."""
    groups = _group_of_nodes(trees)[nodes]
    places_in_group = np.arange(len(nodes)) - groups.searchsorted(groups)
    kept = np.sort(_result_order(whole, nodes, groups)[places_in_group < top_k])
    counts = np.zeros_like(whole.counts)
    counts[nodes[kept]] = whole.counts[nodes[kept]]
    offsets = offsets_of([len(tree.counts) for tree in trees])
    kept_trees = [
        tree._replace(counts=counts[offsets[group] : offsets[group + 1]])
        for group, tree in enumerate(trees)
    ]
    return _Rules(kept_trees, confidence[kept])


def _too_few_rules(tree: Tree, rules: int, best_confidences: Floats) -> TooManyPatternsError:
    """The error for a search that gave up short of `top_k` rules, with settings that work."""
    counts = tree.counts[tree.counts > 0]
    settings = [Argument("min_count", int(counts.min()) + 1)]
    if len(best_confidences):
        reachable = math.floor(best_confidences.min() * 100) / 100
        settings.insert(0, Argument("min_confidence", reachable))
    return TooManyPatternsError(
        Message(
            "The {:,} most frequent patterns make only {:,} rules that reach {min_confidence}. Any "
            "of these would work: {}. To look further, raise {max_patterns}.",
            len(counts),
            rules,
            Message.listing("; ", settings),
        )
    )


def _last_step_starts(tree: Tree, parents: Int64s, nodes: Int64s) -> Int64s:
    """For each node, the node of the first item of its last step."""
    starts = nodes.copy()
    while len(joining := np.flatnonzero(tree.extensions[starts] & JOINS)):
        starts[joining] = parents[starts[joining]]
    return starts


def _last_steps(tree: Tree, nodes: Int64s) -> tuple[Tree, Int64s]:
    """The prefix tree of the nodes' last steps, and the node of each last step in that tree."""
    parents = trie.links_of(tree).parents
    starts = _last_step_starts(tree, parents, nodes)
    offsets = offsets_of(tree.lengths[nodes] - tree.lengths[starts] + 1)
    extensions = np.empty(offsets[-1], np.int32)
    places = offsets[1:] - 1
    while len(nodes):  # write each step from its last item back to its first
        extensions[places] = tree.extensions[nodes]
        has_more = (tree.extensions[nodes] & JOINS).astype(np.bool_)
        nodes = parents[nodes[has_more]]
        places = places[has_more] - 1
    return trie.build_trie(extensions, offsets)


def _count_shuffled(query: RuleQuery, tree: Tree, piece: Piece, context: Context) -> Int64s:
    """Each node's count, summed over shuffles in which each id's steps are dealt to its times."""
    if not len(tree.counts):
        return np.zeros(0, np.int64)
    limits = query.patterns.limits
    ids = piece.keys.select("^id[0-9]+$")
    seeds = ((query.seed + _SEED_STRIDE * number) % 2**64 for number in range(query.shuffles))

    def count(hashes: UInt64s, sequences: slice, chunk: Encoded, chunk_context: Context) -> Int64s:
        tokens, places = shuffle_steps(
            chunk.tokens, chunk.starts, hashes[sequences], chunk.longest()
        )
        shuffled = Encoded(tokens, chunk.starts, chunk.labels)
        if limits:
            times = gathered(chunk.token_times(), places)
            shuffled = replace(shuffled, windows=windows_of(tokens, limits, times))
        return trie.count_nodes(shuffled, tree, limits, chunk_context)

    counts = np.zeros(len(tree.counts), np.int64)
    for seed in seeds:
        count_chunk = partial(count, hash_rows(ids, seed))
        counts += sum(trie.map_chunks(count_chunk, piece.encoded, tree, context))
    return counts


def _median_gaps(table: EventTable[Piece], tree: Tree, nodes: Int64s, limits: TimeLimits) -> Floats:
    """For each of some rising nodes, the median time before the last step of its first matches."""
    medians = np.empty(len(tree.counts))
    batch_of_node = offsets_of(tree.counts[nodes])[:-1] // GAPS_AT_ONCE
    for batch in np.unique(batch_of_node):
        batch_nodes = nodes[batch_of_node == batch]
        is_wanted = np.zeros(len(tree.counts), np.bool_)
        is_wanted[batch_nodes] = True
        pruned, pruned_nodes = trie.pruned(tree, is_wanted)
        trees_by_piece = trie.for_each_piece(table, pruned)
        gaps = table.transform(partial(_gaps, limits, pruned_nodes), trees_by_piece)
        by_rule = quantiles(gaps, median=0.5)
        medians[batch_nodes[by_rule["rule"].to_numpy()]] = by_rule["median"]
    return medians[nodes]


def _gaps(limits: TimeLimits, nodes: Int64s, tree: Tree, piece: Piece, context: Context) -> Lists:
    """The gaps of the first matches in a piece. A `rule` is a place in `nodes`."""

    def gaps_of_chunk(_: slice, chunk: Encoded, chunk_context: Context) -> Lists:
        matches, sizes = trie.first_matches(chunk, tree, nodes, limits, chunk_context)
        rules = np.flatnonzero(sizes)
        gaps = elapsed(chunk.token_times(), matches.befores, matches.ends)
        return Lists(pl.DataFrame({"rule": rules}), offsets_of(sizes[rules]), gaps)

    return merge_lists(trie.map_chunks(gaps_of_chunk, piece.encoded, tree, context), context)
