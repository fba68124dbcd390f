"""Every data file in a folder is read, or named as left out."""

from pathlib import Path

import pytest

import polars_seqmine as sm
from tests.notation import events


def put(*names):
    for number, name in enumerate(names):
        events("a b").with_columns(id=number).write_parquet(name, mkdir=True)


def ids(source, **options):
    return sorted(set(sm.read_events(source, **options)["id"]))


def test_links_bare_names_and_underscored_partitions_are_read():
    put("data/_day=1/part-0.parquet", "data/_day=2/000000_0", "elsewhere/part-0.parquet")
    Path("data/_day=3").symlink_to("../elsewhere")
    Path("data/_day=1/back").symlink_to("..")
    Path("data/_SUCCESS").touch()
    assert sm.read_events("data")["id", "_day"].unique().sort("id").rows() == [
        (0, 1),
        (1, 2),
        (2, 3),
    ]


@pytest.mark.parametrize("other", ["_old/0.parquet", ".hidden.parquet", "notes.csv", "blob"])
def test_what_is_left_out_is_named(other):
    put("data/0.parquet", f"data/{other}")
    if "parquet" not in other:
        Path("data", other).write_text("id,time,item\n5,1,a\n")
    with pytest.warns(sm.SeqMineWarning, match=f"left out.*{other}"):
        assert ids("data") == [0]


def test_a_link_to_nothing_is_named():
    put("data/0.parquet")
    Path("data/1.parquet").symlink_to("gone")
    with pytest.warns(sm.SeqMineWarning, match="link to nothing"):
        assert ids("data") == [0]


@pytest.mark.parametrize("name", ["lake", "lake/t/data", "lake/t/**/*.parquet"])
@pytest.mark.parametrize(
    ("mark", "advice"),
    [
        ("_delta_log/0.json", "pl.scan_delta"),
        ("metadata/v1.metadata.json", "pl.scan_iceberg"),
        (".hoodie/hoodie.properties", "Hudi reader"),
    ],
)
def test_a_table_format_is_never_read_as_loose_files(name, mark, advice):
    put("lake/t/data/0.parquet", f"lake/t/{mark}")
    with pytest.raises(ValueError, match=advice):
        sm.read_events(name)
