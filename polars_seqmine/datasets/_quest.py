"""Synthetic customers, after Agrawal and Srikant, "Mining Sequential Patterns"."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.api import checks
from polars_seqmine.datasets._draws import (
    Integers,
    check_events,
    pick,
    random_state,
    sizes_around,
    spread,
    starts,
)
from polars_seqmine.errors import InputValueError

_BLOCK = 4096  # ids that are drawn from one random stream


@dataclass(frozen=True)
class _PatternPool:
    """The patterns that customers draw from, with their steps and items laid end to end."""

    item_weights: NDArray[np.float64]  # running totals, as is `weights`
    weights: NDArray[np.float64]
    kept: NDArray[np.float64]  # the chance that an item of the pattern survives planting
    steps: Integers
    step_sizes: Integers
    items: Integers


def quest(
    ids: int = 10_000,
    *,
    steps: float = 10,
    step_size: float = 2.5,
    items: int = 10_000,
    patterns: int = 5_000,
    pattern_steps: float = 4,
    itemsets: int = 25_000,
    itemset_size: float = 1.25,
    first_id: int = 0,
    seed: int = 0,
) -> pl.DataFrame:
    """Customers' baskets with planted patterns, by the parameters of the IBM Quest generator.

    Each customer gets patterns from a weighted pool, less some of their items, and random items
    in the places that remain. The model is Quest's, without its correlation between neighbours
    in the pool; the numbers drawn are not those of IBM's program.

    Args:
        ids: The number of customers (Quest's D).
        steps: Their mean number of transactions (C).
        step_size: The mean number of items in a transaction (T). 1 gives no itemsets.
        items: The number of different items (N).
        patterns: The number of patterns in the pool (N_S).
        pattern_steps: Their mean number of steps (S).
        itemsets: The number of itemsets that they are made of (N_I).
        itemset_size: The mean number of items in an itemset (I).
        first_id: Where the ids start. A customer depends only on the other arguments and its
            id, so a large table can be made in pieces.
        seed: The same seed gives the same table.

    Returns:
        `id`, `time` (the step's position) and `item`, all Int32, sorted.

    Examples:
        >>> sm.datasets.quest(100, steps=5, items=50)["id"].n_unique()
        100
    """
    first_id = checks.whole("first_id", first_id, 0)
    stop_id = first_id + checks.whole("ids", ids)
    if max(stop_id, checks.whole("items", items)) >= 2**31:
        raise InputValueError("first_id + ids, and items, must be below 2^31.")
    steps = checks.from_one("steps", steps)
    step_size = checks.from_one("step_size", step_size)
    patterns = checks.whole("patterns", patterns)
    itemsets = checks.whole("itemsets", itemsets)
    pattern_steps = checks.from_one("pattern_steps", pattern_steps)
    itemset_size = checks.from_one("itemset_size", itemset_size)
    check_events(max(ids, _BLOCK) * steps * step_size)
    check_events(max(patterns * pattern_steps, itemsets) * itemset_size)
    pool = _draw_pool(random_state(seed), items, patterns, pattern_steps, itemsets, itemset_size)
    blocks = (
        _draw_customers(random_state(seed, 1 + block), pool, steps, step_size)
        .with_columns(pl.col("id") + block * _BLOCK)
        .filter(pl.col("id").is_between(first_id, stop_id, closed="left"))
        for block in range(first_id // _BLOCK, (stop_id - 1) // _BLOCK + 1)
    )
    return pl.concat(blocks, rechunk=True)


def _draw_pool(
    random: np.random.RandomState,
    items: int,
    patterns: int,
    pattern_steps: float,
    itemsets: int,
    itemset_size: float,
) -> _PatternPool:
    """Draw weighted itemsets from the items, and then weighted patterns from the itemsets."""
    item_weights = random.exponential(size=items).cumsum()
    sizes = sizes_around(random, itemset_size, itemsets)
    members = pick(random, item_weights, sizes.sum())
    steps = sizes_around(random, pattern_steps, patterns)
    chosen = pick(random, random.exponential(size=itemsets).cumsum(), steps.sum())
    step, position = spread(sizes[chosen])
    return _PatternPool(
        item_weights,
        random.exponential(size=patterns).cumsum(),
        random.normal(0.75, 0.1, patterns).clip(0, 1),
        steps,
        sizes[chosen],
        members[starts(sizes)[chosen][step] + position],
    )


def _draw_customers(
    random: np.random.RandomState, pool: _PatternPool, mean_steps: float, mean_step_size: float
) -> pl.DataFrame:
    """One block of customers: steps of random items, some of which planted items then replace."""
    steps = sizes_around(random, mean_steps, _BLOCK)
    customer, time = spread(steps)
    room = sizes_around(random, mean_step_size, len(time))
    step, _ = spread(room)
    items = pick(random, pool.item_weights, len(step))

    target, planted = _plant(random, pool, steps, np.bincount(customer, room))
    _, place = spread(np.bincount(target, minlength=len(room)))
    fits = place < room[target]
    items[(starts(room)[target] + place)[fits]] = planted[fits]

    events = np.sort(step << 32 | items)
    events = events[np.diff(events, prepend=-1) > 0]
    columns = {"id": customer[events >> 32], "time": time[events >> 32], "item": events & 2**32 - 1}
    return pl.DataFrame({name: column.astype(np.int32) for name, column in columns.items()})


def _plant(
    random: np.random.RandomState, pool: _PatternPool, steps: Integers, room: NDArray[np.generic]
) -> tuple[Integers, Integers]:
    """Draw patterns for each customer, with about as many items in all as it has `room` for.

    Returns the step of each planted item, in rising order, and the items.
    """
    mean_size = len(pool.items) / len(pool.steps) * pool.kept.mean()
    copies = room.astype(np.float64) / mean_size + random.random_sample(len(room))
    customer, _ = spread(copies.astype(np.int64))
    pattern = pick(random, pool.weights, len(customer))

    # A pattern of k steps puts its j-th somewhere in the j-th of k stretches of the sequence.
    copy, position = spread(pool.steps[pattern])
    length = steps[customer][copy]
    stretches = pool.steps[pattern][copy]
    low = position * length // stretches
    high = (position + 1) * length // stretches
    offset = low + (random.random_sample(len(low)) * (high - low)).astype(np.int64)
    source = starts(pool.steps)[pattern][copy] + position

    step, member = spread(pool.step_sizes[source])
    kept = random.random_sample(len(step)) < pool.kept[pattern][copy][step]
    target = (starts(steps)[customer][copy] + offset)[step][kept]
    items = pool.items[starts(pool.step_sizes)[source][step] + member][kept]
    order = np.argsort(target, kind="stable")
    return target[order], items[order]
