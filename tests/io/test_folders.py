"""Every data file in a folder is read, or else named in a message."""

from pathlib import Path

import pytest

import polars_seqmine as sm
from tests.doors import seqmine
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


@pytest.mark.parametrize("hidden", ["_old/0.parquet", ".hidden.parquet"])
def test_hidden_data_files_are_named(hidden):
    put("data/0.parquet", f"data/{hidden}")
    with pytest.warns(sm.SeqMineWarning, match=f"left out.*{hidden}"):
        assert ids("data") == [0]


@pytest.mark.parametrize("other", ["late.csv", "late.txt", "blob"])
@pytest.mark.filterwarnings("ignore:.*of no known format")
def test_a_folder_of_several_formats_is_refused(other):
    put("data/0.parquet")
    Path("data", other).write_text("id,time,item\n5,1,a\n")
    with pytest.raises(ValueError, match=f"several formats.*{other}.*format="):
        ids("data")
    assert ids("data", format="parquet") == [0]


def test_a_link_to_nothing_is_refused():
    put("data/0.parquet")
    Path("data/1.parquet").symlink_to("gone")
    with pytest.raises(ValueError, match=r"1\.parquet' is a link to nothing"):
        ids("data")


def test_an_empty_file_is_named():
    put("data/0.parquet")
    Path("data/1.parquet").touch()
    with pytest.warns(sm.SeqMineWarning, match=r"1\.parquet' is empty"):
        assert ids("data") == [0]
    for run in (seqmine("paths data/1.parquet"), seqmine("paths -", "")):
        assert run.exit_code == 1
        assert "is empty" in run.stderr


@pytest.mark.parametrize("compression", ["zstd", "snappy"])
def test_a_file_with_damaged_pages_is_named(compression):
    for number in range(3):
        rows = sm.datasets.shop(200)
        rows.write_parquet(f"data/{number}.parquet", compression=compression, mkdir=True)
    content = bytearray(Path("data/1.parquet").read_bytes())
    content[40:2_000] = bytes(range(196)) * 10
    Path("data/1.parquet").write_bytes(content)
    with pytest.raises(ValueError, match=r"1\.parquet' is damaged"):
        ids("data")
    assert "1.parquet' is damaged" in seqmine("paths data").stderr


def test_the_name_of_a_partition_may_be_escaped():
    put("data/event%20day=a%2Fb/0.parquet", "data/event%20day=c+d/0.parquet")
    assert sm.read_events("data")["event day"].unique().sort().to_list() == ["a/b", "c+d"]


@pytest.mark.parametrize(
    "name", ["lake", "lake/t/data", "lake/t/**/*.parquet", "lake/t/data/0.parquet"]
)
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
