"""Frequent traces from a sample of the paths: the algorithm of Campagna and Pagh.

Each path is taken with a probability at which a trace on the threshold is expected C times. A
Misra–Gries sketch finds the traces that may have been taken more than C/2 times, and a second pass
over the same sample counts those exactly. Neither holds more than the sketch and one chunk.
"""

import math
from collections.abc import Iterator
from itertools import count as count_from

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.kernels.jit import Booleans, Floats, Int64s
from polars_seqmine.kernels.sampling.random import edge_of
from polars_seqmine.patterns.query import with_bounds
from polars_seqmine.runtime.context import Context
from polars_seqmine.traces.coded import NO_TRACES, best_traces, coded_traces
from polars_seqmine.traces.exact import exact_traces
from polars_seqmine.traces.paths import NumberedPaths
from polars_seqmine.traces.query import Sampling, TraceQuery

# A search for the top k whose sample would grow past this does better to be exact.
LARGEST_TOP_K_SAMPLE = 2**23
# Chernoff: a count falls to half its mean μ with a chance of at most exp(−μ times this).
_HALVING_RATE = (1 - math.log(2)) / 2


def sampled_traces(
    paths: NumberedPaths, query: TraceQuery, sampling: Sampling, context: Context
) -> pl.DataFrame:
    """Estimate the frequent traces and their bounds. They come in codes, and in order."""
    least = query.threshold(paths.total)
    risk = 1 - sampling.confidence
    if query.top_k is None:
        return _estimate(paths, query, least, sampling, risk, context)

    # The paper's reduction: lower the threshold until k traces reach it. The rounds share the risk.
    for attempt in count_from(1):
        threshold = max(paths.total // (query.top_k * 4**attempt), least)
        oversampling = _oversampling(sampling, paths.total, threshold, risk / 2**attempt)
        if min(oversampling / threshold, 1) * paths.total > LARGEST_TOP_K_SAMPLE:
            break
        estimates = _estimate(paths, query, threshold, sampling, risk / 2**attempt, context)
        if threshold == least or (estimates["count"] >= threshold).sum() >= query.top_k:
            return with_bounds(best_traces(estimates, query.top_k), least)
    exact = exact_traces(paths.labelled, query, least, context)
    return with_bounds(exact.with_columns(count_lower="count", count_upper="count"), least)


def _oversampling(sampling: Sampling, total: int, threshold: int, risk: float) -> float:
    """The paper's C. By default, a frequent trace is missed only if the bounds fail anyway."""
    return sampling.oversampling or math.log(2 * max(total / threshold, 1) / risk) / _HALVING_RATE


def _estimate(
    paths: NumberedPaths,
    query: TraceQuery,
    threshold: int,
    sampling: Sampling,
    risk: float,
    context: Context,
) -> pl.DataFrame:
    """The traces that seem to reach the threshold. Their bounds fail with a chance of `risk`."""
    oversampling = _oversampling(sampling, paths.total, threshold, risk)
    probability = min(1.0, oversampling / threshold)
    least_hits = threshold if probability == 1 else math.floor(oversampling / 2) + 1
    counters = math.ceil(probability * paths.total / least_hits)
    if query.max_patterns is not None and counters > query.max_patterns:
        raise TooManyPatternsError(
            Message(
                "At so low a threshold the sketch needs {:,} counters, and {max_patterns} is {:,}. "
                "Raise the threshold, or use {method=}.",
                counters,
                query.max_patterns,
                method="exact",
            )
        )
    size = sum(map(len, paths.ranks(probability, sampling.seed)))

    def sample(share_done: float) -> Iterator[pl.DataFrame]:
        """The same sampled paths at each call, as traces with a count of 1, in chunks."""
        for ranks in paths.ranks(probability, sampling.seed):
            vertices, offsets = paths.at(ranks)
            codes = paths.labelled.graph.labels[vertices]
            traces = coded_traces(codes, np.diff(offsets), np.ones(len(ranks), np.int64))
            yield traces.filter(pl.col("length") >= query.min_length)
            context.report(share_done + ranks[-1] / paths.total / 2, f"{size:,} sampled paths")

    candidates = _sketch(sample(0), size // least_hits).select("codes")
    kept = (chunk.join(candidates, on="codes", how="semi") for chunk in sample(0.5))
    hits = _sketch(kept, len(candidates)).filter(pl.col("count") >= least_hits)
    estimates = _scale_up(hits["count"].to_numpy(), probability, paths.total, risk)
    return with_bounds(best_traces(hits.with_columns(**estimates), None), threshold)


def _sketch(chunks: Iterator[pl.DataFrame], counters: int) -> pl.DataFrame:
    """Misra–Gries by chunks. Of n rows, any trace with over n / (counters + 1) is kept.

    With no more traces than counters, the counts are exact.
    """

    def merge(frames: list[pl.DataFrame]) -> pl.DataFrame:
        merged = pl.concat(frames).group_by("codes", "length").agg(pl.col("count").sum())
        if len(merged) <= counters:
            return merged
        excess = merged["count"].top_k(counters + 1).min()
        return merged.with_columns(pl.col("count") - excess).filter(pl.col("count") > 0)

    frames = [NO_TRACES]
    for chunk in chunks:
        frames.append(chunk)
        if sum(map(len, frames[1:])) >= counters:
            frames = [merge(frames)]
    return merge(frames)


def _scale_up(hits: Int64s, probability: float, total: int, risk: float) -> dict[str, Int64s]:
    """Estimates, and Chernoff bounds that hold for all traces at once.

    A trace with n of the paths gets the share n / total of the risk, half on each side. Those
    shares add up to one however many traces there are, and whichever of them were lucky.
    """
    if probability == 1:
        return {"count": hits, "count_lower": hits, "count_upper": hits}
    seen = hits.astype(np.float64)

    def plausible(mean: Floats) -> Booleans:
        surprise = seen * np.log(seen / mean) - seen + mean
        return np.asarray(surprise <= np.log(2 * np.maximum(probability * total / mean, 1) / risk))

    def as_count(mean: Floats) -> Int64s:
        whole = np.minimum(mean, 2.0**63).astype(np.uint64)
        return np.clip(whole, hits.astype(np.uint64), np.uint64(total)).astype(np.int64)

    lower = edge_of(plausible, seen, seen * 0)
    upper = edge_of(plausible, seen, 2 * seen + 4 * math.log(2 * max(total, 1) / risk) + 4)
    return {
        "count": as_count(np.rint(seen / probability)),
        "count_lower": as_count(np.floor(lower / probability)),
        "count_upper": as_count(np.ceil(upper / probability)),
    }
