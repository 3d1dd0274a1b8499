"""Coding a column of fixed-width bytes, without making a Python object for each row."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._types import IntArray
from ._table import Coded

CHUNK_ROWS = 1 << 16
_BLOCK = 1 << 14
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Coder:
    """Takes a column in chunks, whose width is a multiple of 8, and keeps few of the repeats."""

    def __init__(self) -> None:
        self._distinct: list[NDArray[np.bytes_]] = []
        self._codes: list[NDArray[np.uint16] | None] = []
        self._has_repeats = True

    def add(self, cells: NDArray[np.bytes_]) -> None:
        """Take the next rows, at most `CHUNK_ROWS` of them."""
        if not self._has_repeats:
            self._codes.append(None)
            self._distinct.append(cells.copy())
            return
        codes, distinct = _factorize(cells)
        self._codes.append(codes.astype(np.uint16))
        self._distinct.append(distinct)
        self._has_repeats = 2 * len(distinct) <= len(cells)

    def finish(self, reread: Callable[[IntArray], list[str]]) -> Coded:
        """The column. A label that fills the width may be cut: `reread` gives those rows' text."""
        merged, distinct = _factorize(np.concatenate(self._distinct))
        pieces = np.split(merged, np.cumsum([len(labels) for labels in self._distinct])[:-1])
        sizes = [len(p if c is None else c) for p, c in zip(pieces, self._codes, strict=True)]
        codes = np.empty(sum(sizes), dtype=np.intp)
        outs = np.split(codes, np.cumsum(sizes)[:-1])
        for piece, local, out in zip(pieces, self._codes, outs, strict=True):
            out[:] = piece if local is None else piece.take(local)
        return _decode(codes, distinct, reread)


def _decode(
    codes: IntArray, distinct: NDArray[np.bytes_], reread: Callable[[IntArray], list[str]]
) -> Coded:
    chars = distinct.view(np.uint8).reshape(len(distinct), -1)
    is_cut = chars[:, -1] != 0
    if not is_cut.any() and (integers := _integers(chars)) is not None:
        return Coded(codes, pd.Index(integers))
    texts = b"\n".join(distinct.tolist()).decode(errors="ignore").split("\n")
    if not is_cut.any():
        return Coded(codes, pd.Index(texts, dtype=object))
    rows = np.flatnonzero(is_cut[codes])
    extra_codes, extra = pd.factorize(np.array(reread(rows), dtype=object))
    codes[rows] = len(texts) + extra_codes
    codes, used = pd.factorize(codes)
    return Coded(codes, pd.Index([*texts, *extra], dtype=object).take(used))


def _factorize(cells: NDArray[np.bytes_]) -> tuple[IntArray, NDArray[np.bytes_]]:
    words = cells.view(np.uint64).reshape(len(cells), -1)
    blocks = [slice(top, top + _BLOCK) for top in range(0, len(cells), _BLOCK)]
    # A sorted file repeats each label in a run, of which only the first needs looking up.
    starts = _run_starts(words, blocks)
    if starts is not None:
        codes, distinct = _factorize(cells.take(starts))
        return codes.repeat(np.diff(starts, append=len(cells))), distinct
    hashes = np.zeros(len(cells), dtype=np.uint64)
    for block in blocks:
        mixed = hashes[block]
        for word in words[block].T:
            mixed ^= word
            mixed *= _ODD
            mixed ^= mixed >> np.uint64(32)
    codes, seen = pd.factorize(hashes, size_hint=1024)
    example = np.empty(len(seen), dtype=np.intp)
    for block in blocks:
        example[codes[block]] = np.arange(*block.indices(len(cells)))
    distinct = words.take(example, axis=0)
    # The mixing of one word can be undone, but longer labels may share a hash.
    if words.shape[1] > 1 and any(
        (distinct.take(codes[b], axis=0) != words[b]).any() for b in blocks
    ):
        codes, labels = pd.factorize(cells.astype(object))
        return codes, labels.astype(cells.dtype)
    return codes, distinct.view(cells.dtype).ravel()


def _run_starts(words: NDArray[np.uint64], blocks: list[slice]) -> IntArray | None:
    """The rows that differ from the one before, or None if most do."""
    starts = [np.zeros(1, dtype=np.intp)]
    for block in blocks:
        part = words[block.start : block.stop + 1]
        changed = np.logical_or.reduce([word[1:] != word[:-1] for word in part.T])
        starts.append(block.start + 1 + np.flatnonzero(changed))
        if block.start == 0 and 2 * (len(starts[-1]) + 1) > len(part):
            return None
    return np.concatenate(starts)


def _integers(chars: NDArray[np.uint8]) -> NDArray[Any] | None:
    """The labels as numbers, if all are plain digits with no leading zero."""
    is_digit = (chars >= ord("0")) & (chars <= ord("9"))
    if chars.shape[1] > 16 or not is_digit[:, 0].all() or not (is_digit | (chars == 0)).all():
        return None
    if ((chars[:, 0] == ord("0")) & is_digit[:, 1]).any():
        return None
    integers = np.zeros(len(chars), dtype=np.int64)
    for digits in chars.T:
        integers = np.where(digits, 10 * integers + digits - ord("0"), integers)
    return integers
