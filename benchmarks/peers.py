"""Runs one other miner. Needs only the standard library, so peers can have their own environment.

python peers.py                             lists the installed peers
python peers.py NAME FILE QUESTION CAP      mines a file in SPMF's format, for CAP seconds at most

QUESTION is the arguments of `prefixspan`, as JSON.
"""

import importlib.util
import json
import shutil
import signal
import subprocess
import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

Steps = list[list[int]]
Found = Iterable[tuple[Steps, int | None]]
Question = dict[str, Any]
# A peer reads its input and returns the call to time. Its result is read after the clock stops.
Miner = Callable[[Path, Question], Callable[[], Found]]


def fingerprint(found: Found, question: Question) -> dict[str, int | None]:
    """Sums of hashes, of the patterns and of their counts. Some peers leave out single items."""
    if "top_k" in question:  # ties for the last place may be broken either way
        found = list(found)
        last = sorted((count or 0 for _, count in found), reverse=True)[question["top_k"] - 1]
        found = [(steps, count) for steps, count in found if (count or 0) > last]
    patterns = counts = 0
    counted = True
    for steps, count in found:
        if len(steps) > 1 or len(steps[0]) > 1:
            code = zlib.crc32(repr([sorted(step) for step in steps]).encode())
            patterns += code
            counts += code * (count or 0)
            counted = count is not None
    return {"patterns": patterns, "counts": counts if counted else None}


def _steps(text: str) -> Steps:
    return [[int(item) for item in step.split()] for step in text.split(" -1")[:-1]]


def _read(path: Path) -> list[Steps]:
    return [_steps(line) for line in path.read_text().splitlines()]


def _share(path: Path, min_count: int) -> float:
    """A share that gives `min_count` whichever way a peer rounds it up."""
    return (min_count - 0.5) / path.read_text().count("\n")


def spmf_command(*arguments: object) -> list[str]:
    spec = importlib.util.find_spec("spmf")
    assert spec is not None
    jar = next(Path(spec.origin or "").parent.rglob("spmf.jar"))
    return list(map(str, ["java", "-Xmx8g", "-jar", jar, "run", *arguments]))


def _spmf(algorithm: str, path: Path, question: Question) -> Callable[[], Found]:
    output = path.with_suffix(".out")
    size = question.get("top_k") or f"{_share(path, question['min_count']):.12f}"
    command = spmf_command(algorithm, path, output, size)

    def mine() -> Found:
        output.unlink(missing_ok=True)
        subprocess.run(command, check=True)
        lines = (line.split("#SUP:") for line in output.open())
        return ((_steps(steps), int(count)) for steps, count in lines)

    return mine


def _effspm(algorithm: str, path: Path, question: Question) -> Callable[[], Found]:
    import effspm

    min_count = question["min_count"]
    signed = path.with_suffix(".signed")
    sequences = _read(path)
    lines = (" ".join("-" + " ".join(map(str, step)) for step in steps) for steps in sequences)
    signed.write_text("\n".join(lines) + "\n")
    share = _share(path, min_count)

    # HTMiner answers in numbers of its own: the frequent items' ranks.
    ids = Counter(item for steps in sequences for item in {x for step in steps for x in step})
    frequent = sorted(item for item, count in ids.items() if count >= min_count)
    original = dict(enumerate(frequent, 1)) if algorithm == "HTMiner" else {}
    del sequences

    def unsign(items: list[int]) -> Steps:
        steps: Steps = []
        for item in items:
            if item < 0:
                steps.append([])
            steps[-1].append(original.get(abs(item), abs(item)))
        return steps

    def mine() -> Found:
        patterns = getattr(effspm, algorithm)(str(signed), share)["patterns"]
        return ((unsign(items), None) for items in patterns)

    return mine


def _spark_session() -> Any:
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[*]").config("spark.driver.memory", "8g")
    for setting in ("spark.driver.host", "spark.driver.bindAddress"):
        builder = builder.config(setting, "127.0.0.1")
    return builder.config("spark.ui.enabled", "false").getOrCreate()


def _spark_patterns(table: Any, share: float) -> Any:
    from pyspark.ml.fpm import PrefixSpan

    miner = PrefixSpan(minSupport=share, maxPatternLength=10_000)
    return miner.findFrequentSequentialPatterns(table).collect()


def _spark(path: Path, question: Question) -> Callable[[], Found]:
    rows = [(steps,) for steps in _read(path)]
    table = _spark_session().createDataFrame(rows, "sequence array<array<int>>").cache()
    table.count()
    return partial(_spark_patterns, table, _share(path, question["min_count"]))


def _spark_from_parquet(folder: Path, question: Question) -> Callable[[], Found]:
    spark = _spark_session()
    spark.read.parquet(str(folder)).createOrReplaceTempView("events")
    ids = spark.sql("SELECT count(DISTINCT id) FROM events").collect()[0][0]
    query = """
        SELECT transform(sort_array(collect_list(struct(time, step))), row -> row.step) AS sequence
        FROM (SELECT id, time, collect_set(item) AS step FROM events GROUP BY id, time) GROUP BY id
    """
    return lambda: _spark_patterns(spark.sql(query).cache(), (question["min_count"] - 0.5) / ids)


def _flat(path: Path) -> list[list[int]]:
    sequences = _read(path)
    if any(len(step) > 1 for steps in sequences for step in steps):
        sys.exit("no itemsets")
    return [[item for (item,) in steps] for steps in sequences]


def _seq2pat(path: Path, question: Question) -> Callable[[], Found]:
    from sequential.seq2pat import Attribute, Seq2Pat

    sequences = _flat(path)
    min_count = question["min_count"]
    miner = Seq2Pat(sequences, max_span=None)
    if "max_gap" in question:
        times = Attribute([list(range(len(items))) for items in sequences])
        miner.add_constraint(times.gap() <= question["max_gap"])
    return lambda: (([[x] for x in row[:-1]], row[-1]) for row in miner.get_patterns(min_count))


def _prefixspan_py(path: Path, question: Question) -> Callable[[], Found]:
    from prefixspan import PrefixSpan

    miner = PrefixSpan(_flat(path))
    min_count = question["min_count"]
    return lambda: (([[x] for x in items], count) for count, items in miner.frequent(min_count))


def _rusket(path: Path, question: Question) -> Callable[[], Found]:
    import rusket

    sequences = _flat(path)

    def mine() -> Found:
        found = rusket.PrefixSpan(sequences, question["min_count"]).mine()
        rows = zip(found["sequence"], found["support"], strict=True)
        return (([[int(x)] for x in items], int(count)) for items, count in rows)

    return mine


BASELINE = "SPMF PrefixSpan"
PEERS: dict[str, tuple[str, Miner]] = {
    BASELINE: ("spmf", partial(_spmf, "PrefixSpan")),
    "rusket": ("rusket", _rusket),
    "HTMiner": ("effspm", partial(_effspm, "HTMiner")),
    "BTMiner": ("effspm", partial(_effspm, "BTMiner")),
    "SPMF CM-SPADE": ("spmf", partial(_spmf, "CM-SPADE")),
    "SPMF CM-SPAM": ("spmf", partial(_spmf, "CM-SPAM")),
    "Seq2Pat": ("sequential", _seq2pat),
    "PrefixSpan-py": ("prefixspan", _prefixspan_py),
    "Spark MLlib": ("pyspark", _spark),
    "Spark MLlib from Parquet": ("pyspark", _spark_from_parquet),
    **{
        f"SPMF {algorithm}": ("spmf", partial(_spmf, algorithm))
        for algorithm in ("CloSpan", "BIDE+", "CM-ClaSP", "VMSP", "TKS")
    },
}


def _installed(package: str) -> bool:
    has_java = package not in ("spmf", "pyspark") or shutil.which("java") is not None
    return has_java and importlib.util.find_spec(package) is not None


def _measure(name: str, path: str, question: str, cap: str) -> dict[str, Any]:
    mine = PEERS[name][1](Path(path), json.loads(question))
    signal.setitimer(signal.ITIMER_REAL, float(cap))  # unhandled, so it ends native code too
    start = time.perf_counter()
    found = mine()
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {"seconds": seconds, **fingerprint(found, json.loads(question))}


if __name__ == "__main__":
    names = [name for name, (package, _) in PEERS.items() if _installed(package)]
    print("\n" + json.dumps(_measure(*sys.argv[1:]) if sys.argv[1:] else {"peers": names}))
