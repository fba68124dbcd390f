"""Turns the bytes of a text file into text."""

import codecs

from polars_seqmine.errors import InputValueError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def guess_encoding(data: bytes) -> str:
    """By the byte-order mark, or by where the zeros of UTF-16 lie. Otherwise UTF-8."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8-sig"


def decode(data: bytes, name: object, encoding: str | None) -> str:
    """With no `encoding`, what is not Unicode is read as Windows-1252."""
    guess = encoding or guess_encoding(data)
    may_be_windows = guess == "utf-8-sig" and not encoding and not data.startswith(codecs.BOM_UTF8)
    for attempt in [guess, "cp1252"] if may_be_windows else [guess]:
        try:
            text = data.decode(attempt).removeprefix("\ufeff")
        except UnicodeError:
            continue
        except LookupError:
            raise InputValueError(f"encoding={encoding!r} is no text encoding.") from None
        if "\0" in text:
            raise InputValueError(f"{name} holds zero bytes, so it is no text file.")
        return text.removesuffix("\x1a")  # with which DOS ends a file
    raise InputValueError(
        f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. If it has another "
        "encoding, name that with encoding=."
    )
