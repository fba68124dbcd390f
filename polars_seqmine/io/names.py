"""Column names as people type them."""

from collections.abc import Collection, Iterable, Sequence


def loosely(name: str) -> str:
    """The same for names that differ only in letter case and spaces."""
    return " ".join(name.split()).casefold()


def renames(columns: Sequence[str], wanted: Iterable[str]) -> dict[str, str]:
    """For each wanted name that is not there, the one column that is loosely it."""
    wanted, found = list(wanted), dict[str, str]()
    for name in wanted:
        alike = [column for column in columns if loosely(column) == loosely(name)]
        if len(alike) == 1 and alike[0] not in wanted:
            found.setdefault(alike[0], name)
    return found


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with a number if it is taken."""
    numbered = (f"{name}_{number}" for number in range(1, len(taken) + 1))
    return name if name not in taken else next(new for new in numbered if new not in taken)
