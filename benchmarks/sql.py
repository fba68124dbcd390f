"""The cost of the SQL door: a macro beside the method, both to a table in memory."""

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import Targets, best_of, print_header, print_row, real_data

_MINING = {"quest": 100, "fifa": 1_400, "retail": 1_330}  # where the search takes a second or more


def _compare(name: str, events: pl.DataFrame, min_count: int) -> float:
    with sm.connect() as connection:
        connection.execute("CREATE TABLE e AS FROM events")
        query = f"FROM seq_prefixspan('e', id, time, item, min_count := {min_count})"
        method, found = best_of(3, lambda: sm.prefixspan(events, min_count=min_count))
        macro, same = best_of(3, lambda: connection.sql(query).to_arrow_table())
    assert found.equals(pl.DataFrame(same))
    print_row(name, f"{len(events):,}", f"{len(found):,}", f"{method:.2f}", f"{macro:.2f}")
    return macro / method


def main() -> None:
    targets = Targets()
    print_header("case", "events", "patterns", "method, s", "SQL, s")
    for name, min_count in _MINING.items():
        if name == "quest":
            events = sm.datasets.quest(20_000, steps=20, items=500)
        elif path := real_data(f"benchmarks/{name}.parquet"):
            events = pl.read_parquet(path)
        else:
            continue
        targets.at_most(f"{name}: SQL over method", _compare(name, events, min_count), 1.3)
    ratio = _compare("large input, little mining", sm.datasets.quest(200_000), 10_000)
    targets.at_most("large input: SQL over method", ratio, 3)
    if path := real_data("benchmarks/sign.parquet"):
        _compare("large result: sign", pl.read_parquet(path), 30)
    targets.report()


if __name__ == "__main__":
    main()
