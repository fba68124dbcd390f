"""Errors and warnings as a command gives them: one line each, in terms of flags."""

import _thread
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.cli.flags import as_flag

_ENDINGS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


@contextmanager
def plain_messages(arguments: list[str]) -> Iterator[None]:
    """Show warnings and the user's mistakes with no traceback, and tidy up when told to stop."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        click.echo(f"Warning: {in_flags(str(message), arguments)}", err=True)

    with warnings.catch_warnings(), _termination_as_interrupt() as signals:
        warnings.simplefilter("always", sm.SeqMineWarning)
        warnings.showwarning = show
        try:
            yield
        except sm.SeqMineError as error:
            raise click.ClickException(in_flags(str(error), arguments)) from None
        except BrokenPipeError:
            raise  # as in `seqmine … | head`; Click ends quietly
        except (OSError, UnicodeError, pl.exceptions.PolarsError) as error:
            raise click.ClickException(str(error).partition("\n\n")[0]) from None
        except KeyboardInterrupt:
            raise click.exceptions.Exit(128 + signals[-1]) from None


@contextmanager
def _termination_as_interrupt() -> Iterator[list[int]]:
    """SIGTERM and SIGHUP act as Ctrl-C does, so that drafts and temporary files go."""
    signals: list[int] = [signal.SIGINT]
    usual_hook = sys.unraisablehook

    def interrupt(number: int, _: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    def try_again(lost: Any) -> None:
        """An exception cannot leave a callback from C, and loading a kernel has many."""
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main, signals[-1:]).start()
        else:
            usual_hook(lost)

    with ExitStack() as restoring:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDINGS:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    restoring.callback(signal.signal, number, signal.signal(number, interrupt))
            sys.unraisablehook = try_again
            restoring.callback(setattr, sys, "unraisablehook", usual_hook)
        yield signals


def in_flags(message: str, names: list[str]) -> str:
    """An error message with `min_count=5` written as `--min-count 5`. Quoted text is kept."""

    def rewrite(match: re.Match[str]) -> str:
        name, equals, value = match["name"], match["equals"], match["value"]
        if name not in names or not (equals or "_" in name):
            return match[0]
        return as_flag(name) + (" " if equals and value else "")

    python_only = r"""\w+=pl\.col|(?<!\w)'[^']*'|"[^"]*"|"""
    word = r"\b(?P<name>[a-z_]+)(?P<equals>=(?=(?P<value>[\w'\"-])?))?"
    note = " A command takes no expression: store that column." if "=pl.col" in message else ""
    return re.sub(python_only + word, rewrite, message) + note
