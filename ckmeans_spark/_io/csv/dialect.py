"""Detect how a CSV was saved from its first bytes: encoding, separator and quoting."""

import codecs
import csv
import io
import re
from dataclasses import dataclass
from itertools import islice

from ..._core.errors import InputError
from ..text.layout import is_blank
from .separators import choose_separator

HEAD_BYTES = 1 << 18

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str
    quote: str
    escape: str
    padded: bool
    """Whether spaces follow each separator, so that a quote need not start its cell."""

    def rows(self, text: str, limit: int | None = None) -> list[list[str]]:
        """Return the non-blank rows, or the first `limit` of them."""
        reader = csv.reader(
            io.StringIO(text, newline=""),
            delimiter=self.separator,
            quotechar=self.quote,
            escapechar=None if self.escape == self.quote else self.escape,
            skipinitialspace=self.padded,
        )
        rows: list[list[str]] = []
        try:
            rows.extend(islice((row for row in reader if not is_blank(row)), limit))
        except csv.Error:  # A quote that never closes: this is not the file's dialect.
            rows.append([""])
        return rows


def decode(head: bytes, given: str | None, source: str) -> tuple[str, str]:
    """Return the text of the whole lines in `head`, and its encoding."""
    try:
        encoding = codecs.lookup(given).name.removesuffix("-sig") if given else find_encoding(head)
    except LookupError:
        raise InputError(
            f"<<encoding>>={given!r} is not an encoding. Try utf-8 or windows-1252."
        ) from None
    # Bytes that mean nothing become U+FFFD. Where the encoding is a guess, that is checked below.
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head).lstrip("\ufeff")
    if len(re.findall("[\0-\x08\x0e-\x1a]", text.rstrip("\0"))) > 3 + len(text) / 50:
        raise InputError(f"{source} is not text, so it cannot be a CSV.")
    if not given and encoding == "cp1252":
        as_utf8 = head.decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f\ufffd]", as_utf8)) >= as_utf8.count("\ufffd"):
            line = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
            raise InputError(
                f"{source} is UTF-8, except for a byte in line {line}, so its encoding is "
                "ambiguous. Retype that line, or give <<encoding>> utf-8 to lose the letter."
            )
    if len(head) >= HEAD_BYTES:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1] or text
    return text, encoding


def find_encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > min(len(head), 2000) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return "cp1252"
    return "utf-8"


def escapes_quotes(text: str) -> bool:
    """Whether a quote inside a cell follows a backslash, and is not doubled."""
    return '\\"' in text and re.search(r'[^\\]\\"[^\r\n,;\t|]', text) is not None


def find_dialect(
    text: str, encoding: str, separator: str | None, quote: str | None, source: str = "the file"
) -> Dialect:
    """Detect the dialect of `text`, apart from any `separator` and `quote` that are given."""
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE)
    separators = [separator] if separator else [declared[1]] if declared else list("\t;|, ")
    escaped = escapes_quotes(text)
    sample = text if len(text) < 1 << 16 else text[: text.rfind("\n", 0, 1 << 16) + 1] or text
    candidates = {}
    for mark in separators:
        between = re.escape(mark)
        padded = mark == " " or text.count(mark + " ") > 0.8 * text.count(mark)
        singles = (
            re.search(f"(^|{between}) ?'[^'\r\n]*'({between}|\r?$)", sample, re.MULTILINE)
            and '"' not in sample
        )
        quoting = quote or ("'" if singles else '"')
        candidates[mark] = Dialect(encoding, mark, quoting, "\\" if escaped else quoting, padded)
    splits = {mark: dialect.rows(sample) for mark, dialect in candidates.items()}
    return candidates[choose_separator(splits, source)]
