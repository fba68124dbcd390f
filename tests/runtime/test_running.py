"""Life in a real program: Ctrl-C, threads, processes, start-up and the progress bar."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.runtime import context, progress


def python(code, tmp_path, **env):
    script = tmp_path / "script.py"
    script.write_text(textwrap.dedent(code))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, script], env=os.environ | env, **pipes)


def finish(process):
    try:
        output, errors = process.communicate(timeout=180)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output.strip(), errors


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("collect", ["", ".collect()"])
def test_ctrl_c_ends_an_endless_run_and_the_next_call_works(tmp_path, collect):
    code = f"""
        import signal, sys, threading, time
        import polars_seqmine as sm
        events = sm.datasets.quest(20_000, steps=60, step_size=1, items=6)
        quick = sm.prefixspan(events, min_count=1, max_length=2)
        source = events{".lazy()" if collect else ""}
        try:
            sm.prefixspan(source, min_count=20, max_patterns=None, progress=True){collect}
        except KeyboardInterrupt:
            print(sm.prefixspan(events, min_count=1, max_length=2).equals(quick))
        """
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = python(restore + textwrap.dedent(code), tmp_path)
    assert process.stderr.read(12).strip().startswith("prefixspan")  # the search is under way
    process.send_signal(signal.SIGINT)
    assert finish(process)[0] == "True"


def test_ctrl_c_after_any_call_in_the_scheduler_leaves_no_thread_behind(tmp_path):
    code = """
        import itertools, os, sys, threading, time, traceback
        from polars_seqmine.runtime.context import Context

        def interrupt(frame, event, _):
            is_starting = any(caller.name == "start" for caller in traceback.extract_stack(frame))
            if event == "c_return" and not is_starting and next(calls) == moment:
                raise KeyboardInterrupt

        stops = 0
        for moment in range(80):
            calls = itertools.count()
            try:
                sys.setprofile(interrupt)
                Context(2).map(time.sleep, [0.002] * 30)
            except KeyboardInterrupt:
                stops += 1
            sys.setprofile(None)
        time.sleep(0.5)
        print(stops, threading.active_count(), flush=True)
        os._exit(0)
        """
    assert finish(python(code, tmp_path))[0] == "80 1"


@pytest.mark.parametrize("engine", ["auto", "in-memory", "streaming"])
def test_a_lazy_call_has_as_many_threads_as_polars(engine, monkeypatch):
    seen = set()
    monkeypatch.setattr(context.Context, "check", lambda self: seen.add(self.threads))
    context.pool_size.cache_clear()
    sm.prefixspan(sm.datasets.shop(100).lazy(), top_k=3).collect(engine=engine)
    assert max(seen) == pl.thread_pool_size()


@pytest.mark.parametrize("pool", "12")
def test_calls_on_all_of_polars_threads_at_once_end(pool, tmp_path):
    code = """
        import polars as pl, polars_seqmine as sm
        events = sm.datasets.shop(30_000).with_columns(pl.col("id").cast(pl.String))
        events = events.sample(fraction=1, shuffle=True, seed=0).lazy()
        queries = [
            *(sm.prefixspan(events, top_k=k, threads=2) for k in (5, 6, 7)),
            *(sm.paths(events.sort("time"), max_steps=n) for n in (1, 2, 3)),
            *(sm.count(events.unique(), "cart", memory_limit=n) for n in ("1MB", "1GB")),
            *(sm.matches(events, [["cart", "pay"]], threads=2) for _ in range(2)),
            *(sm.traces(events, max_gap="1m", max_length=n, top_k=3) for n in (2, 3)),
        ]
        print(*map(len, pl.collect_all(queries, engine="in-memory")[:3]))
        """
    assert finish(python(code, tmp_path, POLARS_MAX_THREADS=pool))[0] == "5 6 7"


def test_calls_from_several_threads():
    tables = [sm.datasets.quest(1_000, items=300, seed=seed) for seed in range(4)]
    expected = [sm.prefixspan(table, min_count=8) for table in tables]
    with ThreadPoolExecutor(6) as pool:
        found = pool.map(lambda table: table.seq.prefixspan(min_count=8), tables * 3)
    assert all(map(pl.DataFrame.equals, found, expected * 3))


def test_import_loads_nothing_heavy(tmp_path):
    code = """
        import sys, polars_seqmine
        print(sorted({"numba", "duckdb", "numpy", "pyarrow", "click", "tqdm"} & set(sys.modules)))
        """
    assert finish(python(code, tmp_path))[0] == "[]"


@pytest.mark.parametrize(
    ("wanted", "terminal", "delay", "shown"),
    [
        (None, True, 0, True),
        (None, False, 0, False),
        (True, False, 0, True),
        (False, True, 0, False),
        (True, True, 60, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, capsys, wanted, terminal, delay, shown):
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress.Progress("mining", wanted) as bar:
        bar.show(0.5, "7 patterns")
    errors = capsys.readouterr().err
    assert ("50%" in errors and "7 patterns" in errors) if shown else errors == ""
