"""What a killed run leaves behind, and who can read it."""

import os
import stat
import subprocess
import sys
import tempfile

import pytest

from polars_seqmine.io import atomic
from polars_seqmine.runtime import scratch

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it needs POSIX modes")

WRITER = """
import sys
from polars_seqmine.io.atomic import replacing
from polars_seqmine.runtime.scratch import temporary_folder
with temporary_folder() as folder, replacing(sys.argv[1]) as draft:
    (folder / "rows").write_text("private")
    print(folder, flush=True)
    sys.stdin.read()
"""


def test_the_next_run_removes_what_a_killed_run_left(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    (tmp_path / "seqmine-results").mkdir()
    (tmp_path / "seqmine-results" / ".lock").write_text("not ours")

    def run_again():
        with scratch.temporary_folder(), atomic.replacing(tmp_path / "out"):
            pass

    command = [sys.executable, "-c", WRITER, tmp_path / "out"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        folder = writer.stdout.readline().decode().strip()
        run_again()
        assert "rows" in os.listdir(folder)
        assert len(list(tmp_path.glob(".out.*"))) == 1
        writer.kill()
    run_again()
    assert sorted(os.listdir(tmp_path)) == ["out", "seqmine-results"]


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664])
def test_a_draft_has_the_mode_of_the_file_from_the_start(tmp_path, mode):
    path = tmp_path / "out"
    path.touch()
    path.chmod(mode)
    with atomic.replacing(path) as draft:
        assert stat.S_IMODE(os.fstat(draft.fileno()).st_mode) == mode
        draft.write(b"new")
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.read_bytes() == b"new"
