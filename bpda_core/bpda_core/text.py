"""Text files as people save them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from bpda_core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)[\s']*[=+\-@]|[\t\r]")


def read_text(path: Path, limit: int) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file of at most `limit` bytes, with plain line ends."""
    text = read_loosely(path, limit)
    if found := _UNDECODED.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path} line {line}: {undecoded(found[0])}; save as UTF-8")
    return text


def read_loosely(path: Path, limit: int, code_page: str | None = None) -> str:
    """As `read_text`, but bytes that are not UTF-8 are read in `code_page`, or else left for `undecoded` to find."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: {path.stat().st_size / 1e6:.0f} MB, expected at most {limit / 1e6:g} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
        if code_page and _UNDECODED.search(text):
            text = data.decode(encoding := code_page)
    except UnicodeError:
        raise InputError(f"{path}: not text in {encoding}, or cut short") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def undecoded(text: str) -> str:
    """What is wrong with a part of a file that was read loosely; empty if nothing is."""
    found = _UNDECODED.search(text)
    return f"byte 0x{ord(found[0]) & 0xFF:02x} is not UTF-8" if found else ""


def to_cell(name: str) -> str:
    """A name for a CSV file, marked as text if a spreadsheet would run it as a formula."""
    return "'" * bool(_FORMULA.match(name)) + name.replace("\r", "\n")  # Python 3.10 would not quote a return


def from_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
