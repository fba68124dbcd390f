"""Numbers, times and labels as the text that charts and reports show."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import accumulate

import polars as pl

from polars_seqmine.io.results import printable
from polars_seqmine.patterns.format import label_texts

FONT_SIZE = 12  # pixels
_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_WORD = re.compile(r"[^\W_]+_*[^\w<(]*|[\W_]+")  # with the marks that follow it, or only marks


def plain(text: str) -> str:
    """The user's text, made safe for every format that a chart is saved in.

    Altair's HTML holds a chart's data in a script element, unescaped. So an invisible word joiner
    goes into whatever would end that element, or start a comment in it.
    """
    return re.sub(r"(?i)<(?=/script|!--)", "<\N{WORD JOINER}", printable(text))


def texts(values: pl.Series) -> list[str]:
    """Labels as people write them. Times get no more digits than some of them need."""
    if values.dtype in (pl.Date, pl.Datetime):
        wall_clock = values.cast(pl.Datetime) if values.dtype == pl.Date else values
        wall_clock = wall_clock.dt.replace_time_zone(None)
        layouts = {"1mo": "%b %Y", "1d": "%-d %b %Y", "1m": "%-d %b %Y %H:%M"}
        if values.n_unique() == 1:  # a single first of the month is no sign of months
            del layouts["1mo"]
        exact = (
            layouts[unit] for unit in layouts if wall_clock.dt.truncate(unit).equals(wall_clock)
        )
        layout = next(exact, "%-d %b %Y %H:%M:%S%.f")
        if wall_clock.n_unique() < values.n_unique():  # the hour in which the clocks go back
            layout += " %Z"
        values = values.dt.to_string(layout)
    return [plain(text) for text in label_texts(values).fill_null("null")]


def number(value: timedelta | float | None) -> str:
    """A number or a duration, rounded for reading: "1,050", "0.453", "4.6 days"."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        unit, seconds = unit_for(value.total_seconds())
        size = value.total_seconds() / seconds
        rounded = f"{size:,.0f}" if size >= 10 else f"{size:.2g}"
        return f"{rounded} {unit.removesuffix('s') if rounded == '1' else unit}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def unit_for(seconds: float) -> tuple[str, int]:
    """The largest unit of time that fits twice into a duration, and the unit's seconds."""
    fitting = (unit for unit in _UNITS.items() if seconds >= 2 * unit[1])
    return next(fitting, ("seconds", 1))


def percent(share: float | None) -> str:
    """A share as a percentage. Rounding never makes it "0%" or "100%"."""
    if share is None:
        return ""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


def counted(count: float, noun: str) -> str:
    """For example "1 item" or "1,050 items"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def shortened(labels: Iterable[str], length: int) -> dict[str, str]:
    """A short form of each label, of about `length` characters. No two read the same.

    A long label keeps the run of words that the other labels share least: a page's name rather than
    its folders. Labels that would then read the same keep the place where they first differ.
    """
    words = {label: _WORD.findall(label) for label in labels}
    labels_with = Counter(word for label_words in words.values() for word in set(label_words))
    alike = defaultdict[str, list[str]](list)
    for label in words:
        is_short = len(label) <= length
        alike[label if is_short else _telling_run(words[label], labels_with, length)].append(label)
    short = {group[0]: form for form, group in alike.items() if len(group) == 1}
    taken = set(alike)
    for group in (group for group in alike.values() if len(group) > 1):
        columns = enumerate(zip(*group, strict=False))
        first_difference = next((n for n, letters in columns if len(set(letters)) > 1), 0)
        middle = max(first_difference - length // 8, 0)
        for place, label in enumerate(group, 1):
            parts = label[: length // 4], label[middle:][: length // 2], label[-(length // 4) :]
            form = "…".join(parts)
            short[label] = f"{form} ({place})" if form in taken else form
            taken.add(short[label])
    return short


def _telling_run(words: list[str], labels_with: Counter[str], length: int) -> str:
    """The run of at most `length` characters with the rarest words, and "…" for the rest."""
    if max(map(len, words)) > length:
        label = "".join(words)
        return f"{label[: length // 3]}…{label[length // 3 + 1 - length :]}"

    def run_from(start: int) -> list[str]:
        sizes = accumulate(map(len, words[start : start + length]))
        return words[start : start + sum(size <= length for size in sizes)]

    def rarity(start: int) -> float:
        run = dict.fromkeys(run_from(start))
        return sum(sum(map(str.isalnum, word)) / labels_with[word] ** 2 for word in run)

    start = max((n for n, word in enumerate(words) if n == 0 or word[0].isalnum()), key=rarity)
    run = run_from(start)
    text = "".join(run)
    if start + len(run) < len(words):
        text = re.sub(r"(?<=\w)\W+$", "", text) + "…"
    return f"…{text}" if start else text


def text_width(text: str) -> float:
    """About how many pixels the text takes in the charts' font, and rather too many."""
    return FONT_SIZE * sum(map(_character_width, text))


def _character_width(character: str) -> float:
    """About how wide a character is, as a share of the font size."""
    if character in "mwMW%@…→—" or unicodedata.east_asian_width(character) in "WF":
        return 1
    if character in " fijlrtI.,:;/()[]|!'*-·":
        return 0.33
    return 0.73 if character.isupper() else 0.58


def wrapped(parts: str | Sequence[str], width: float) -> list[str]:
    """Text in lines of at most `width` pixels.

    A line breaks between the given parts if it can, else between words, else anywhere.
    """
    lines = [""]
    for part in [parts] if isinstance(parts, str) else parts:
        pieces = [part] if text_width(part.rstrip()) <= width else _WORD.findall(part)
        for piece in pieces:
            for unbroken in [piece] if text_width(piece.rstrip()) <= width else piece:
                if lines[-1] and text_width((lines[-1] + unbroken).rstrip()) > width:
                    lines.append("")
                lines[-1] += unbroken
    return [line.strip() for line in lines]
