"""Refusals that are proven, with no listing of the patterns."""

import random
from collections import Counter
from itertools import product
from math import inf

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.patterns import excess, pieces, search


@pytest.mark.parametrize("options", [{}, {"memory_limit": "200kB"}])
def test_a_proof_of_too_many_patterns_is_sound(options, monkeypatch):
    """It is tried at once here, and must not refuse a result that fits."""
    table = sm.datasets.quest(300, steps=8, items=12)
    total = len(sm.prefixspan(table, min_support=0.3))
    monkeypatch.setattr(search, "PROOF_AFTER_TASKS", 1)
    monkeypatch.setattr(search, "_TOKENS_PER_TASK", 10**9)
    monkeypatch.setattr(search, "OUTPUT_NODES", 64)
    assert len(sm.prefixspan(table, min_support=0.3, max_patterns=total, **options)) == total
    with pytest.raises(sm.TooManyPatternsError):
        sm.prefixspan(table, min_support=0.3, max_patterns=total - 1, **options)


@pytest.mark.parametrize("options", [{}, {"memory_limit": 1}])
@pytest.mark.parametrize(("items", "length"), [("abcd", 4), ("abc", 6)])
def test_pairs_of_halves_are_counted_exactly(items, length, options, monkeypatch):
    """With so few items, and all ids among the longest, the pairs are all the patterns."""
    draw = random.Random(length)
    held = Counter()
    sequences = [
        [draw.sample(items[id > 0 :], draw.randint(1, 2)) for _ in range(draw.randint(1, 16))]
        for id in range(200)
    ]
    for steps, word in product(sequences, product(items, repeat=length)):
        later = iter(steps)
        held[word] += all(any(item in step for step in later) for item in word)
    table = pl.DataFrame(
        [(id, time, step) for id, steps in enumerate(sequences) for time, step in enumerate(steps)],
        ["id", "time", "item"],
        orient="row",
    )
    found = set()

    def check(_, prover):
        if prover.threshold == 60:  # and not a piece's share of it
            found.add(prover.count_short_patterns(10**9))

    for module in (search, pieces):
        monkeypatch.setattr(module, "is_proven_over", check)
    monkeypatch.setattr(search, "PROOF_AFTER_TASKS", 1)
    monkeypatch.setattr(pieces.PiecesMiner, "_from_shares", lambda *_: None)
    monkeypatch.setattr(excess.Prover, "_guess", lambda *_: inf)
    sm.prefixspan(table, min_count=60, min_length=length, max_length=length, **options)
    assert found == {sum(count >= 60 for count in held.values())} != {0}


@pytest.mark.parametrize("real_events", ["shopping"], indirect=True)
def test_billions_of_patterns_are_refused_without_being_listed(real_events, monkeypatch):
    proofs = []
    prove = search.is_proven_over
    monkeypatch.setattr(search, "PROOF_AFTER_TASKS", 1)
    monkeypatch.setattr(search, "_TOKENS_PER_TASK", 10**9)
    monkeypatch.setattr(
        search, "is_proven_over", lambda *given: proofs.append(prove(*given)) or proofs[-1]
    )
    with pytest.raises(sm.TooManyPatternsError, match="Any of these would work"):
        sm.prefixspan(real_events, min_support=0.2)
    assert proofs[0]
