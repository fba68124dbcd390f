"""Exact mining beside every installed peer, with a check that the answers agree."""

import statistics

from benchmarks.beside import Beside
from benchmarks.cases import REAL
from benchmarks.harness import Targets
from benchmarks.peers import BASELINE

MINERS = [
    "rusket",
    BASELINE,
    "HTMiner",
    "BTMiner",
    "SPMF CM-SPADE",
    "SPMF CM-SPAM",
    "Seq2Pat",
    "PrefixSpan-py",
    "Spark MLlib",
]


def main() -> None:
    beside = Beside(__doc__, REAL)
    targets = Targets()
    leads = []
    for case in beside.cases:
        ours, times = beside.run(case.table, case, {"min_count": case.min_count}, MINERS)
        if BASELINE in beside.finished:
            share = beside.peak_bytes["seqmine"] / beside.peak_bytes[BASELINE]
            targets.at_most(f"{case.table}: memory over {BASELINE}'s", share, 1)
        if times:
            leads.append(min(times.values()) / ours)
            targets.at_least(f"{case.table}: fastest peer", leads[-1], 20)
    if leads:
        targets.at_least("geometric mean", statistics.geometric_mean(leads), 33)
        targets.report()
    beside.finish()


if __name__ == "__main__":
    main()
