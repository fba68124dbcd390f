"""How a command runs: errors and warnings are lines in terms of flags, and a signal stops it."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click
import polars as pl

from polars_seqmine.cli.flags import as_flag
from polars_seqmine.errors import SeqMineError, SeqMineWarning, spelled
from polars_seqmine.io.urls import without_secrets
from polars_seqmine.runtime.context import interruptible
from polars_seqmine.runtime.scratch import remove_abandoned, remove_temporary

_ENDINGS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


def run_command(work: Callable[[], object]) -> None:
    """Show warnings and the user's mistakes with no traceback, and tidy up when told to stop.

    The work is done on another thread, since a signal cannot reach one that is inside Polars.
    """
    remove_abandoned()
    shown = set[str]()
    has_ended = threading.Event()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = spelled(message, "command", as_flag) if isinstance(message, Warning) else message
        if text not in shown:
            shown.add(text)
            click.echo(f"Warning: {without_secrets(text)}", err=True)

    def watched() -> None:
        try:
            work()
        finally:
            has_ended.set()

    with warnings.catch_warnings(), _termination_as_interrupt() as signals:
        warnings.simplefilter("always", SeqMineWarning)
        warnings.showwarning = show
        try:
            interruptible(watched)
        except SeqMineError as error:
            raise click.ClickException(
                without_secrets(spelled(error, "command", as_flag))
            ) from None
        except BrokenPipeError:
            raise  # as in `seqmine … | head`; Click ends quietly
        except (OSError, UnicodeError, pl.exceptions.PolarsError) as error:
            raise click.ClickException(without_secrets(str(error).partition("\n\n")[0])) from None
        except KeyboardInterrupt:
            if not has_ended.is_set():  # the work is stuck in a library, and would hold up the exit
                remove_temporary()
                sys.stderr.flush()
                os._exit(128 + signals[-1])
            raise click.exceptions.Exit(128 + signals[-1]) from None


@contextmanager
def _termination_as_interrupt() -> Iterator[list[int]]:
    """SIGTERM and SIGHUP act as Ctrl-C does, so that drafts and temporary files go.

    Gives a list whose last entry is the signal that came.
    """
    signals: list[int] = [signal.SIGINT]

    def interrupt(number: int, _: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    with ExitStack() as restoring:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDINGS:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    restoring.callback(signal.signal, number, signal.signal(number, interrupt))
        yield signals
