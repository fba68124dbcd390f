import io
import json
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.cli import main, output
from tests.doors import seqmine
from tests.notation import events
from tests.strategies import AWKWARD_LABELS

TABLE = events("z y | x y | z (xy)")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parts/day").mkdir(parents=True)
    TABLE.write_parquet("all[1].parquet")
    TABLE.head(3).write_parquet("parts/1.parquet")
    TABLE.slice(3).write_parquet("parts/day/2.parquet")
    Path("parts/_SUCCESS").touch()
    Path("parts/.unfinished.parquet").write_text("PAR1")


@pytest.mark.parametrize(
    "files", ["all[1].parquet", "parts", "parts/**/*.parquet", "parts/day parts/1.parquet parts"]
)
def test_files_globs_and_folders(files):
    run = seqmine(f"prefixspan {files} --min-support 0.3 -o out.parquet")
    assert (run.exit_code, run.output) == (0, "")
    assert pl.read_parquet("out.parquet").equals(sm.prefixspan(TABLE, min_support=0.3))


def test_a_pipe_gets_csv_with_the_items_labels():
    events("z y | x y").write_parquet("two.parquet")
    run = seqmine("prefixspan two.parquet --min-count 2")
    assert run.stdout == "pattern,length,count,support\ny,1,2,1.0\n"


def test_column_flags():
    TABLE.select(a=pl.col("id") // 2, b=pl.col("id") % 2, page="item").write_parquet("x.parquet")
    seqmine("prefixspan x.parquet --id a --id b --no-time --item page --min-count 1 -o out.parquet")
    assert pl.read_parquet("out.parquet").equals(sm.prefixspan(TABLE, time=None, min_count=1))


def test_sequences_command_feeds_prefixspan():
    seqmine("sequences parts -o regrouped.parquet")
    run = seqmine("prefixspan regrouped.parquet --sequence sequence --min-count 2 --min-length 2")
    assert run.stdout.splitlines()[1:] == ["z → y,2,2,0.6666666666666666"]


def test_written_patterns_are_pattern_text_and_no_formulas():
    labels = [*AWKWARD_LABELS, "=1+1"]
    pl.DataFrame({"id": range(7), "time": 0, "item": labels}).write_parquet("odd.parquet")
    seqmine("prefixspan odd.parquet --min-count 1 -o found.csv")
    assert "\n'=1+1," in Path("found.csv").read_text()
    run = seqmine("count odd.parquet --patterns found.csv")
    assert pl.read_csv(io.StringIO(run.stdout))["count"].to_list() == [1] * 7


def render(found):
    return output.as_table(found.head(output.ROWS), len(found))


def test_terminal_table():
    found = sm.prefixspan(TABLE.with_columns(pl.col("item").replace("z", "\x1b[2J")), min_count=2)
    assert render(found).splitlines() == [
        "pattern        length  count  support",
        "y                   1      3    1.000",
        '"\\x1b[2J"           1      2   0.6667',
        "x                   1      2   0.6667",
        '"\\x1b[2J" → y       2      2   0.6667',
    ]
    assert "63 rows in all" in render(sm.prefixspan(events("a b c d e f"), min_count=1))
    assert render(found.clear()).endswith("(no rows)")


def test_warnings_go_to_standard_error():
    pl.concat([TABLE, TABLE.clear(1)]).write_parquet("nulls.parquet")
    run = seqmine("prefixspan nulls.parquet --min-count 3")
    assert run.stderr.startswith("Warning: Dropped")
    assert run.stdout.startswith("pattern,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nothing.parquet --min-count 1", "'nothing.parquet' matches no file"),
        ("parts/_SUCCESS --min-count 1 --format parquet", "is empty"),
        ("parts/.unfinished.parquet --min-count 1", "unfinished.parquet"),
        ("parts", "either --min-support"),
        ("parts --min-support 5", "Did you mean --min-count 5"),
        ("parts --min-count 1 --item min_count", "no column 'min_count' for item"),
        ("parts --min-count 1 --max-patterns 2", "raise --max-patterns"),
        ("parts --min-count 1 -o out.xlsx", "must end in one of .parquet, .csv"),
        ("parts --min-count 1 -o no/out.csv", "no folder 'no'"),
        ("parts --min-count 1 -o parts/1.parquet", "is an input"),
    ],
)
def test_mistakes_get_one_line(line, message):
    run = seqmine(f"prefixspan {line}")
    assert (run.exit_code, run.stdout, run.stderr.count("\n")) == (1, "", 1)
    assert message in run.stderr


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    def fill_the_disk(result, stream, record):
        stream.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setitem(output.WRITERS, ".csv", fill_the_disk)
    Path("out.csv").write_text("old")
    run = seqmine("prefixspan parts --min-count 1 -o out.csv")
    assert "No space left" in run.stderr
    assert [path.read_text() for path in Path().glob("*out.csv*")] == ["old"]


@pytest.mark.parametrize("command", sorted(set(main.commands) - {"sql", "state", "compile"}))
def test_help(command):
    assert "--output FILE" in seqmine(f"{command} --help").stdout


def test_traces_from_gaps_and_from_edges():
    TABLE.with_columns(clock=pl.from_epoch("time")).write_parquet("timed.parquet")
    seqmine("dag timed.parquet --max-gap 1 -o edges.parquet")
    for graph in ("--max-gap 1", "--time clock --max-gap 1s", "--edges edges.parquet"):
        run = seqmine(f"traces timed.parquet {graph} --min-length 2 --max-length 3 --top-k 2")
        assert run.stdout == "trace,length,count\nz → y,2,2\nx → y,2,1\n"
    run = seqmine("clean_readings timed.parquet --max_gap 0.5")
    assert run.stdout.splitlines()[:2] == ["id,time,time_end,item", '0,0,0,"{z, z}"']


def test_sample_reservoir_count_and_compare():
    seqmine("sample parts --n 2 --seed 3 -o sample.parquet")
    assert pl.read_parquet("sample.parquet").equals(sm.sample(TABLE, n=2, seed=3))
    seqmine("reservoir parts --capacity 2 --window-size 1 -o held.parquet")
    assert pl.read_parquet("held.parquet").equals(sm.reservoir(TABLE, capacity=2, window_size=1))
    seqmine("prefixspan parts --min-support 0.5 --error 0.1 --verify -o found.parquet")
    seqmine("count parts --patterns found.parquet -o counted.parquet")
    assert seqmine("compare counted.parquet --truth found.parquet").stdout.endswith(
        "0,0,1.0,1.0,0.0\n"
    )
    run = seqmine("""count parts --patterns '[["z", ["y", "x"]]]'""")
    assert run.stdout.splitlines()[1].startswith('"z → (x, y)",3,1,')
    assert "neither a file nor JSON" in seqmine("count parts --patterns [a").stderr


def test_a_second_input_is_not_overwritten():
    seqmine("dag parts --max-gap 1 -o edges.parquet")
    run = seqmine("count-paths parts --edges edges.parquet --max-length 2 -o edges.parquet")
    assert "is an input" in run.stderr


def test_files_whose_columns_differ():
    TABLE.head(3).with_columns(unused=1).write_parquet("parts/1.parquet")
    TABLE.slice(3).cast({"id": pl.Int8}).with_columns(unused=pl.lit("x")).write_parquet(
        "parts/day/2.parquet"
    )
    pl.DataFrame(schema=TABLE.columns).write_parquet("parts/0.parquet")
    seqmine("prefixspan parts --min-count 1 -o out.parquet")
    assert pl.read_parquet("out.parquet").equals(sm.prefixspan(TABLE, min_count=1))
    run = seqmine("prefixspan parts --min-count 1 --item unused")
    assert (
        "'unused' is Int32 in 'parts/1.parquet', but String in 'parts/day/2.parquet'" in run.stderr
    )


def test_types_that_csv_lacks():
    TABLE.head(1).with_columns(id=pl.lit(b"\xff"), time=pl.duration(hours=1)).write_parquet(
        "x.parquet"
    )
    assert seqmine("sequences x.parquet").stdout.splitlines()[1] == "ff,z,1h"
    assert seqmine("sample x.parquet --n 1").stdout.splitlines()[1] == "ff,1h,z"


def test_items_as_flags_take_the_type_of_the_column():
    table = TABLE.with_columns(
        n=pl.col("item").replace_strict({"x": -1, "y": 2, "z": 3}), g=pl.col("id") > 0
    )
    table.write_parquet("x.parquet")
    seqmine(
        "prefixspan x.parquet --item n --top-k 2 --first-item -1 --first-item 3 "
        "--by g --no-repeats -o out.parquet"
    )
    expected = sm.prefixspan(table, item="n", top_k=2, first_item=[-1, 3], by="g", repeats=False)
    assert pl.read_parquet("out.parquet").equals(expected)
    assert (
        seqmine("prefixspan parts --top-k 1 --exclude y --max-gap 1")
        .stdout.splitlines()[1]
        .startswith("x,")
    )
    assert (
        "'y' is no item of type Int64"
        in seqmine("prefixspan x.parquet --item n --top-k 1 --items y").stderr
    )


@pytest.mark.parametrize(
    ("suffix", "read"),
    [("parquet", pl.read_parquet), ("ndjson", pl.read_ndjson), ("arrow", pl.read_ipc)],
)
def test_outputs_that_keep_patterns_as_lists(suffix, read):
    seqmine(f"prefixspan parts --min-count 2 -o out.{suffix}")
    assert read(f"out.{suffix}").rows() == sm.prefixspan(TABLE, min_count=2).rows()
    run = seqmine(f"count parts --patterns out.{suffix}")
    assert run.stdout == seqmine("prefixspan parts --min-count 2").stdout


def test_parquet_records_how_it_was_made():
    seqmine("prefixspan parts --min-count 2 --no-time --where 'id < 2' -o out.parquet")
    record = json.loads(pl.read_parquet_metadata("out.parquet")["seqmine"])
    parameters = record.pop("parameters")
    assert record == {"version": sm.__version__, "operation": "prefixspan", "files": ["parts"]}
    expected = {"min_count": 2, "time": None, "where": "id < 2", "kind": "all", "id": "id"}
    assert parameters.items() >= expected.items()


def test_a_formula_stays_text_in_a_header_and_in_tsv():
    pl.DataFrame({"=id": ["@x"]}).write_parquet("odd.parquet")
    seqmine("sample odd.parquet --id =id --n 1 -o out.tsv")
    assert Path("out.tsv").read_text() == "'=id\n'@x\n"


@pytest.mark.parametrize("flags", ["", "--memory-limit 1kB"])
def test_row_order_breaks_ties_as_the_rows_stand(flags):
    items = ["cart", "pay"] * 3 + ["pay", "cart"]
    pl.DataFrame({"id": [1, 1, 2, 2, 3, 3, 4, 4], "time": 0, "item": items}).write_csv("tied.csv")
    run = seqmine(f"count tied.csv --match 'cart -> pay' --row-order {flags}")
    assert run.stdout.splitlines()[1] == "cart -> pay,2,3,0.75"


def test_row_order_adds_no_column():
    run = seqmine("around parts --match z --row-order")
    assert run.stdout.startswith("id,time,item,occurrence,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("paths parts --order item", "--order or --row-order"),
        ("paths parts --no-time", "in order already"),
        ("ssbe parts --min-support 0.5 --state s", "--state needs --order"),
    ],
)
def test_row_order_with_flags_that_it_cannot_go_with(line, message):
    run = seqmine(f"{line} --row-order")
    assert (run.exit_code, message in run.stderr) == (2, True)


def test_several_cohorts_in_sql():
    run = seqmine("funnel parts --match z --cohort 'id // 2' --cohort ITEM --cohort 'id < 9'")
    assert run.stdout.startswith("cohort,item,cohort_1,step,")
    assert [line.split(",")[:3] for line in run.stdout.splitlines()[1:]] == [
        ["0", "z", "true"],
        ["1", "z", "true"],
    ]
