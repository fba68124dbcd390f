"""The progress bar, which appears only once a run has taken a while."""

import sys
import time
from typing import Any, Self

DELAY_SECONDS = 2.0


def someone_is_watching() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A bar on standard error. `wanted=None` shows it only if someone is watching."""

    def __init__(self, title: str, wanted: bool | None) -> None:
        self._title = title
        self._wanted = someone_is_watching() if wanted is None else wanted
        self._due = time.monotonic() + DELAY_SECONDS
        self._bar: Any = None

    def show(self, share: float, note: str) -> None:
        """Report that `share` of the run, from 0 to 1, is done."""
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(desc=self._title, total=1.0, leave=False, bar_format=layout)
            self._bar.start_t -= DELAY_SECONDS
        self._bar.n = min(max(share, 0.0), 1.0)
        self._bar.set_postfix_str(note)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
