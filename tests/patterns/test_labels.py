"""Labels that the caller names and the table lacks."""

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.errors import InputValueError
from polars_seqmine.patterns.labels import check_labels

ARGUMENTS = ["items", "exclude", "with_items", "first_item", "last_item"]
EVENTS = pl.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 1], "item": ["cart", "pay"] * 2})


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("Pay", "pay"),
        ("pay ", "pay"),
        ("check out", "checkout"),
        ("check out", "check\u00a0out"),
        ("pay", "pay\u200b"),
        ("cafe", "Café"),
        ("caf\u00e9", "cafe\u0301"),
        ("STRASSE", "straße"),
        ("Lodz", "Łódź"),
        ("Корзина", "корзина"),
    ],
)
def test_a_slip_in_case_spaces_or_accents_is_refused(typed, label):
    with pytest.raises(InputValueError) as refusal:
        check_labels([typed], pl.Series(["cart", label]))
    assert f"{typed!r}, but some have {label!r}" in str(refusal.value)
    with pytest.warns(sm.SeqMineWarning, match="No event has the item"):
        check_labels([typed], pl.Series(["cart", label]), exact=[typed])


@pytest.mark.parametrize("argument", ARGUMENTS)
@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_every_condition_on_items_is_checked(argument, dtype):
    events = EVENTS.cast({"item": dtype})
    with pytest.raises(InputValueError, match=f"'Pay', which {argument} names, .* 'pay'"):
        sm.prefixspan(events, min_count=1, **{argument: ["Pay"]})
    with pytest.warns(sm.SeqMineWarning, match=r"item 'carts' \(did you mean 'cart'\?\)"):
        sm.prefixspan(events, min_count=1, **{argument: ["carts"]})


@pytest.mark.parametrize(
    ("miner", "options"),
    [
        (sm.prefixspan, {"min_support": 0.5, "error": 0.1}),
        (sm.prefixspan, {"min_support": 0.5, "error": 0.1, "verify": True}),
        (sm.rules, {"top_k": 3}),
        (sm.contrast, {"by": "id", "top_k": 3}),
        (sm.summarize, {}),
    ],
)
def test_every_miner_checks_its_items(miner, options):
    with pytest.raises(InputValueError, match="'Pay', which exclude names"):
        miner(EVENTS, exclude=["Pay"], **options)


def test_a_list_of_all_the_spellings_is_no_slip():
    with pytest.warns(sm.SeqMineWarning, match="No event has the item 'Pay'"):
        found = sm.prefixspan(EVENTS, min_count=1, exclude=["pay", "Pay"])
    assert found["pattern"].to_list() == [[["cart"]]]


def test_an_unknown_number_gets_the_warning():
    with pytest.warns(sm.SeqMineWarning, match="No event has the item '7'"):
        sm.prefixspan(EVENTS.with_columns(item=pl.col("time")), min_count=1, exclude=7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("by", [None, (pl.col("id") % 3).alias("group")])
def test_pieces_and_groups_are_checked_against_the_whole_table(by):
    """One id has "Pay", so most pieces and groups have only "pay"."""
    row = pl.int_range(3_000)
    item = pl.when(row == 0).then(pl.lit("Pay")).otherwise(pl.lit("pay"))
    events = pl.select(id=row, time=0, item=item)
    found = sm.prefixspan(events, min_count=1, exclude="Pay", by=by, memory_limit=1)
    assert found["count"].sum() == 2_999
    with pytest.raises(InputValueError, match="'PAY'"):
        sm.prefixspan(events, min_count=1, exclude="PAY", by=by, memory_limit=1)
