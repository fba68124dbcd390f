"""The files of sql/, which work in any DuckDB."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# A wheel has the SQL inside the package, a checkout beside it.
_FOLDER = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


def script(name: str) -> str:
    return (_FOLDER / f"{name}.sql").read_text(encoding="utf-8")
