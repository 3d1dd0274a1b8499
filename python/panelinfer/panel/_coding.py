"""Coding a column of fixed-width bytes, without making a Python object for each row."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._types import BoolArray, IntArray
from ._table import Coded

Words = NDArray[np.uint64]  # a row a label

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

    def extend(self, later: "Coder") -> None:
        """Take the rows that another coder has taken."""
        self._distinct += later._distinct
        self._codes += later._codes

    def finish(self, reread: Callable[[IntArray], list[str]]) -> Coded:
        """The column. A label that fills the width may be cut: `reread` gives those rows' text."""
        merged, distinct = _factorize(np.concatenate(self._distinct))
        pieces = np.split(merged, np.cumsum([len(labels) for labels in self._distinct])[:-1])
        sizes = [len(p if c is None else c) for p, c in zip(pieces, self._codes, strict=True)]
        codes: NDArray[Any] = np.empty(
            sum(sizes), dtype=np.int32 if sum(sizes) < 2**30 else np.intp
        )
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
    """Codes and distinct cells. A sorted file has one label in runs, the other in cycles."""
    words = cells.view(np.uint64).reshape(len(cells), -1)
    head = words[:_BLOCK]
    if len(cells) > 1 and _differs(head[1:], head[:-1]).mean() < 0.5:
        starts = np.append(0, 1 + np.flatnonzero(_differs(words[1:], words[:-1])))
        codes, distinct = _by_hash(words.take(starts, axis=0))
        codes = codes.repeat(np.diff(starts, append=len(cells)))
    elif (cycle := _cycle(words)) is not None:
        codes, distinct = _by_hash(words[:cycle])
        codes = np.tile(codes, len(cells) // cycle + 1)[: len(cells)]
    else:
        codes, distinct = _by_hash(words)
    return codes, distinct.view(cells.dtype).ravel()


def _differs(words: Words, others: Words) -> BoolArray:
    unequal = (words != others).T
    return functools.reduce(np.logical_or, unequal)


def _cycle(words: Words) -> int | None:
    """The number of rows after which all rows repeat, if they do."""
    for rows in (words[1:_BLOCK], words[1:]):
        if (again := np.flatnonzero(~_differs(rows, words[:1]))).size:
            cycle = int(again[0]) + 1
            return cycle if np.array_equal(words[cycle:], words[:-cycle]) else None
    return None


def _by_hash(words: Words) -> tuple[IntArray, Words]:
    blocks = [slice(top, top + _BLOCK) for top in range(0, len(words), _BLOCK)]
    hashes = np.zeros(len(words), dtype=np.uint64)
    for block in blocks:
        mixed = hashes[block]
        for word in words[block].T:
            mixed ^= word
            mixed *= _ODD
            mixed ^= mixed >> np.uint64(32)
    codes, seen = pd.factorize(hashes, size_hint=min(len(words), CHUNK_ROWS))
    example = np.empty(len(seen), dtype=np.intp)
    for block in blocks:
        example[codes[block]] = np.arange(*block.indices(len(words)))
    distinct = words.take(example, axis=0)
    # The mixing of one word can be undone, but longer labels may share a hash.
    if words.shape[1] > 1 and any(
        (distinct.take(codes[b], axis=0) != words[b]).any() for b in blocks
    ):
        dtype = f"S{8 * words.shape[1]}"
        codes, labels = pd.factorize(words.view(dtype).ravel().astype(object))
        return codes, labels.astype(dtype).view(np.uint64).reshape(len(labels), -1)
    return codes, distinct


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
