import polars as pl
import pytest

import polars_seqmine as sm


@pytest.mark.parametrize("make", [sm.datasets.quest, sm.datasets.shop])
def test_the_seed_decides_the_table(make):
    assert make(50, seed=1).equals(make(50, seed=1))
    assert not make(50, seed=1).equals(make(50, seed=2))
    assert make(50)["id"].n_unique() == 50
    with pytest.raises(ValueError, match="ids must be at least 1"):
        make(0)


@pytest.mark.parametrize(("steps", "step_size"), [(10, 2.5), (50, 2.5), (10, 1)])
def test_quest_has_the_shape_asked_for(steps, step_size):
    table = sm.datasets.quest(3_000, steps=steps, step_size=step_size, items=5_000)
    assert table.equals(table.unique().sort("id", "time", "item"))
    assert table["item"].is_between(0, 4_999).all()
    step_count = table.n_unique(["id", "time"])
    assert step_count / 3_000 == pytest.approx(steps, rel=0.02)
    assert len(table) / step_count == pytest.approx(step_size, rel=0.02 * (step_size > 1))


def test_quest_plants_patterns():
    table = sm.datasets.quest(5_000, patterns=200)
    scrambled = table.with_columns(pl.col("item").shuffle(seed=0))
    planted, chance = (sm.prefixspan(t, min_support=0.01, min_length=3) for t in (table, scrambled))
    assert len(planted) > 100 > len(chance)


def test_quest_can_be_made_in_pieces():
    pieces = [sm.datasets.quest(2_500, first_id=first) for first in (0, 2_500)]
    assert pl.concat(pieces).equals(sm.datasets.quest(5_000))


def test_shop_holds_its_journeys():
    found = sm.prefixspan(sm.datasets.shop(), min_support=0.04)
    support = dict(found.select(pl.col("pattern").seq.format(), "support").rows())
    assert support["search → shoes → cart → checkout → pay"] == pytest.approx(0.20, abs=0.01)
    assert support["newsletter → sale → coupon → checkout → pay"] == pytest.approx(0.10, abs=0.01)
    assert support["cart → checkout → shipping costs → help"] == pytest.approx(0.08, abs=0.01)
    assert support["orders → returns → refund"] == pytest.approx(0.05, abs=0.01)
