"""Algorithm 1 of Raïssi and Poncelet: a reservoir of ids that favours the recent ones.

The kernel sees only hashes, of each row's id and of its time. It says which *tenure* (one stay of
an id in the reservoir) and which step of it each row belongs to; the caller keeps the rows.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Int64s, Records, UInt32s, UInt64s, inner, kernel
from polars_seqmine.kernels.sampling.random import uniform

IGNORED = -1
# An id in the reservoir. Its tenure is the number of ids admitted before it.
MEMBER = np.dtype(
    [("id", np.uint64), ("tenure", np.int64), ("steps", np.int64), ("time", np.uint64)]
)
# An id on the blacklist, until windows have slid that many times in all.
BARRED = np.dtype([("id", np.uint64), ("until", np.int64)])
CLOCK = np.dtype([(name, np.int64) for name in ("rows", "filled", "admitted", "evicted", "slides")])


class Pool(NamedTuple):
    """`barred` is a ring of at most `capacity` ids, so the oldest is forgotten first."""

    members: Annotated[Records, MEMBER]
    barred: Annotated[Records, BARRED]
    clock: Annotated[Records, CLOCK]
    random: UInt64s
    capacity: int
    window_size: int


class Index(NamedTuple):
    """Chains of the members and the barred, by hash. Entry 2i + 1 is member i, 2i + 2 barred i."""

    heads: UInt32s
    links: UInt32s


@inner
def _bucket(index: Index, id: np.uint64) -> np.uint64:
    return id & np.uint64(len(index.heads) - 1)


@inner
def _insert(index: Index, id: np.uint64, entry: int) -> None:
    index.links[entry] = index.heads[_bucket(index, id)]
    index.heads[_bucket(index, id)] = entry


@inner
def _remove(index: Index, id: np.uint64, entry: int) -> None:
    before = index.heads[_bucket(index, id)]
    if before == entry:
        index.heads[_bucket(index, id)] = index.links[entry]
        return
    while index.links[before] != entry:
        before = index.links[before]
    index.links[before] = index.links[entry]


@inner
def _look_up(pool: Pool, index: Index, id: np.uint64) -> int:
    """The id's entry as a member, or as one still barred, or else zero."""
    entry: Any = np.int64(index.heads[_bucket(index, id)])
    while entry:
        if entry & 1:
            if pool.members[entry >> 1]["id"] == id:
                break
        else:
            barred = pool.barred[(entry >> 1) - 1]
            if barred["id"] == id and barred["until"] > pool.clock[0]["slides"]:
                break
        entry = index.links[entry]
    return int(entry)


@inner
def _admit(pool: Pool, index: Index, id: np.uint64) -> int:
    """One draw is both the paper's coin, weighted by how full the pool is, and its victim."""
    clock = pool.clock[0]
    slot = int(uniform(pool.random) * pool.capacity)
    if slot < clock["filled"]:
        victim = pool.members[slot]
        place = clock["evicted"] % pool.capacity
        _remove(index, victim["id"], 2 * slot + 1)
        if clock["evicted"] >= pool.capacity:
            _remove(index, pool.barred[place]["id"], 2 * place + 2)
        pool.barred[place]["id"] = victim["id"]
        pool.barred[place]["until"] = clock["slides"] + min(victim["steps"], pool.window_size)
        _insert(index, victim["id"], 2 * place + 2)
        clock["evicted"] += 1
    else:
        slot = clock["filled"]
        clock["filled"] += 1
    member = pool.members[slot]
    member["id"] = id
    member["tenure"] = clock["admitted"]
    member["steps"] = 0
    clock["admitted"] += 1
    _insert(index, id, 2 * slot + 1)
    return slot


@kernel
def offer(
    pool: Pool,
    index: Index,
    ids: UInt64s,
    times: UInt64s,
    slots: Int64s,
    tenures: Int64s,
    steps: Int64s,
) -> None:
    """Take rows in order. `index` starts as zeros. A barred id's rows get the tenure `IGNORED`."""
    clock = pool.clock[0]
    for slot in range(clock["filled"]):
        _insert(index, pool.members[slot]["id"], 2 * slot + 1)
    for place in range(min(clock["evicted"], pool.capacity)):
        _insert(index, pool.barred[place]["id"], 2 * place + 2)
    for row in range(len(ids)):
        entry = _look_up(pool, index, ids[row])
        if entry and not entry & 1:
            slots[row] = 0
            tenures[row] = IGNORED
            steps[row] = 0
            continue
        slot = entry >> 1 if entry else _admit(pool, index, ids[row])
        member = pool.members[slot]
        if member["steps"] == 0 or member["time"] != times[row]:
            member["time"] = times[row]
            member["steps"] += 1
            clock["slides"] += member["steps"] > pool.window_size
        slots[row] = slot
        tenures[row] = member["tenure"]
        steps[row] = member["steps"]
