"""The cost of `summarize(by=)` as the groups grow, where each group has items of its own."""

from functools import partial

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import Targets, best_of, print_header, print_row


def shops(groups: int, ids: int, items: int) -> pl.DataFrame:
    """Groups of ids with ten events each: a journey of three items, and noise of so many others."""
    row = pl.int_range(groups * ids * 10)
    group = row // (ids * 10)
    item = pl.when(row % 10 < 3).then(row % 10).otherwise(3 + row.hash(0) % items).cast(pl.Int64)
    return pl.select(group=group, id=row // 10, time=row % 10, item=group * (items + 3) + item)


def main() -> None:
    targets = Targets()
    print_header("groups", "ids in each", "events", "items", "rows", "seconds")
    for groups, ids, items in ((200, 30, 300), (500, 3, 30)):
        times = []
        for size in (groups, 10 * groups):
            events = shops(size, ids, items)
            seconds, found = best_of(2, partial(sm.summarize, events, by="group"))
            times.append(seconds)
            sizes = (size, ids, len(events), events["item"].n_unique(), len(found))
            print_row(*(f"{number:,}" for number in sizes), f"{seconds:.2f}")
        targets.at_most(f"ten times the groups of {ids} ids", times[1] / times[0], 12)
    targets.report()


if __name__ == "__main__":
    main()
