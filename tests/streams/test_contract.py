"""The contract that everything fed from a stream keeps."""

import hashlib
import struct
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.io import atomic

COLUMNS = {"id": "who", "time": "when", "item": "what"}
STREAMS = {
    "biased": (sm.Reservoir, {"capacity": 20, "window_size": 3, "bias": "recent"}),
    "unbiased": (sm.Reservoir, {"capacity": 20, "window_size": 3}),
    "ssbe": (sm.SSBE, {"min_support": 0.3, "batch_size": 20, "prune_every": 2}),
    "ssmb": (sm.SSMB, {"min_support": 0.3, "batch_size": 20, "max_nodes": 25}),
    "live": (sm.SSBE, {"min_support": 0.3, "batch_size": 20, "close_after": 5, "max_gap": 2}),
    "window": (sm.SSBE, {"min_support": 0.3, "batch_size": 20, "keep": 800, "period": 100}),
}
SAVED = Path(__file__).parent / "states"

# Made by arithmetic alone, since the saved states hold its first half for good.
ROW = pl.int_range(600)
TABLE = pl.select(who=ROW // 4, when=ROW, what=pl.format("page {}", ROW * ROW // 7 % 5))
FIRST = TABLE.head(300)
SECOND = TABLE.tail(300)


@pytest.fixture(params=STREAMS)
def name(request):
    return request.param


def fed(name, *frames, **changes):
    kind, settings = STREAMS[name]
    stream = kind(**COLUMNS | settings | changes)
    for frame in frames:
        stream.update(frame)
    return stream


def test_any_frames_cut_anywhere_give_one_result(name):
    pieces = [
        TABLE[:4].to_arrow(),
        TABLE.clear(),
        TABLE[4:444].lazy(),
        TABLE[444:].select(reversed(TABLE.columns)),
    ]
    assert len(fed(name, TABLE).result()) >= 5
    assert fed(name, *pieces).result().equals(fed(name, TABLE).result())


def test_asking_changes_nothing(name):
    stream = fed(name)
    assert stream.result().is_empty()
    stream.update(FIRST)
    stream.result().drop_in_place(stream.result().columns[0])
    stream.update(SECOND)
    assert stream.result().equals(fed(name, TABLE).result())


@pytest.mark.parametrize(
    "dtype", [pl.String, pl.Categorical, pl.Enum([f"page {n}" for n in (4, 3, 2, 1, 0)])]
)
@pytest.mark.parametrize("cut", [None, 0, 300])
def test_saved_loaded_and_continued_equals_never_stopped(name, cut, dtype, tmp_path):
    table = TABLE.cast({"what": dtype})
    fed(name, *([] if cut is None else [table[:cut]])).save(tmp_path / "state")
    stream = STREAMS[name][0].load(str(tmp_path / "state"))
    stream.update(table[cut:])
    assert stream.result().schema == fed(name, table).result().schema
    assert stream.result().equals(fed(name, table).result())


@pytest.mark.parametrize(
    "saved",
    [f"{name}-1" for name in ("biased", "unbiased", "ssbe", "ssmb", "live")]
    + ["live-2", "window-2"]
    + [f"{name}-3" for name in STREAMS],
)
def test_states_of_every_format_open_and_continue(saved):
    """The version that brought each format wrote these files, which must never be made anew."""
    name = saved.partition("-")[0]
    stream = STREAMS[name][0].load(SAVED / f"{saved}.state")
    stream.update(SECOND)
    assert stream.result().equals(fed(name, TABLE).result())


def test_cut_altered_foreign_and_newer_files_are_refused(name, tmp_path):
    path = tmp_path / "my.state"
    fed(name, FIRST).save(path)
    good = path.read_bytes()

    def resealed(body):
        return body + hashlib.sha256(body).digest()

    damaged = [(good[:size], "cut short") for size in (0, 5, 20, len(good) // 2, len(good) - 1)]
    for place in range(8, len(good), 97):
        damaged.append((good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :], "altered"))
    damaged.append((b"PAR1" + good, "not a saved state"))
    damaged.append((resealed(good[:8] + struct.pack("<I", 99) + good[12:-32]), "format 99"))
    kind = type(fed(name)).__name__.encode()
    damaged.append((resealed(good[:-32].replace(kind, kind.lower(), 1)), "holds a saved"))
    for content, message in damaged:
        path.write_bytes(content)
        with pytest.raises(sm.StateFileError, match=rf"my\.state.*{message}"):
            STREAMS[name][0].load(path)


def test_a_full_disk_leaves_the_old_state(name, tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    fed(name, FIRST).save(tmp_path / "state")
    monkeypatch.setattr(atomic.os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fed(name, TABLE).save(tmp_path / "state")
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    assert STREAMS[name][0].load(tmp_path / "state").result().equals(fed(name, FIRST).result())


def test_a_failed_update_changes_nothing(name):
    stream = fed(name, FIRST)
    with pytest.raises(TypeError, match="Int64"):
        stream.update(SECOND.with_columns(what=pl.lit(1, pl.Int64)))
    with pytest.raises(ValueError, match="no column 'when'"):
        stream.update(SECOND.drop("when"))
    with pytest.raises(sm.DroppedRowsWarning):  # warnings are errors here, and it comes last
        stream.update(pl.concat([SECOND, SECOND.clear(1)]))
    stream.update(SECOND)
    assert stream.result().equals(fed(name, TABLE).result())


@pytest.mark.parametrize("name", [name for name in STREAMS if name != "biased"])
def test_merge(name):
    stream = fed(name)
    other = fed(name, SECOND)
    for part in (fed(name, FIRST), fed(name), other):
        stream.merge(part)
    merged = stream.result()
    whole = fed(name, TABLE).result()
    if "count" in whole:  # the batches differ, and so the bounds may
        truth = sm.count(TABLE, merged, **COLUMNS)["count"]
        assert truth.is_between(merged["count_lower"], merged["count_upper"]).all()
        assert sm.compare(merged, whole.filter("certain"))["misses"].item() == 0
    else:
        assert merged.equals(whole)
    assert other.result().equals(fed(name, SECOND).result())
    with pytest.raises(ValueError, match="the other has item='page', not 'what'"):
        stream.merge(fed(name, item="page"))
    with pytest.raises(ValueError, match="itself"):
        stream.merge(stream)
    with pytest.raises(TypeError, match="cannot merge with a DataFrame"):
        stream.merge(TABLE)


def test_columns_are_names(name):
    with pytest.raises(TypeError, match="item must be a column name"):
        fed(name, item=pl.col("what"))


def test_an_untyped_empty_frame_fixes_no_types(name):
    assert (
        fed(name, pl.DataFrame(schema=TABLE.columns), TABLE)
        .result()
        .equals(fed(name, TABLE).result())
    )
