"""Vectors that are written as text, as pandas writes lists and arrays. Runs on executors too."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .numbers import as_numbers

VECTOR_NAME = re.compile(r"(?i)embed|vector|(^|[\W_])(emb|vec|features)($|[\W_])")
_BRACKETED = r"(?s)^\s*[\[({].*[\])}]\s*$"
_AROUND = " \t\r\n[](){}"
_NUMPY_SCALAR = r"np\.\w+\(([^()]*)\)"  # NumPy 2 writes the numbers in a list as np.float32(0.5).


def as_vectors(text: pa.Array) -> pa.Array:
    """Return the numbers of cells such as [1, 2] or [1. 2.], with NaN for any other item.

    A cell with no brackets is null.
    """
    is_list = pc.match_substring_regex(text, _BRACKETED).fill_null(False)
    text = pc.replace_substring_regex(text.fill_null(""), _NUMPY_SCALAR, r"\1")
    spaced = pc.utf8_trim(pc.replace_substring(text, ",", " "), _AROUND)
    items = pc.ascii_split_whitespace(spaced)
    numbers = pa.array(as_numbers(items.flatten(), "."))
    return pa.ListArray.from_arrays(items.offsets, numbers, mask=pc.invert(is_list))


def vector_length(cells: Sequence[str]) -> int | None:
    """Return the length of the vectors in these cells, if most hold one of the same length."""
    if not any(re.match(_BRACKETED, cell) for cell in cells):
        return None
    lengths = [
        len(vector)
        for vector in as_vectors(pa.array(cells, pa.string())).to_pylist()
        if vector and 2 * np.isfinite(vector).sum() > len(vector) > 1
    ]
    length, count = max(Counter(lengths).items(), key=lambda entry: entry[1], default=(None, 0))
    return length if 2 * count > len(cells) else None
