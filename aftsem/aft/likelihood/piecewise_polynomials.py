"""Sums over points of piecewise polynomials, at a cost that does not grow with the pieces."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

POWERS = 5  # of a quartic
_PRODUCT_POWERS = 2 * POWERS - 1
_POWER_OF_PRODUCT = np.add.outer(np.arange(POWERS), np.arange(POWERS))


class Located:
    """Points by their piece, and their offset from its knot. The first piece has no left end.

    A table holds polynomials in the offset, by function, piece and power.
    """

    def __init__(self, knots: np.ndarray, u: np.ndarray) -> None:
        self.count = len(knots) + 1
        self.piece = np.zeros(u.shape, dtype=np.uint8)
        for knot in knots:  # quicker than a binary search, whose branches cannot be foreseen
            self.piece += u >= knot
        self.offset = u - np.r_[knots[0], knots].take(self.piece)

    def derivatives(self, polynomials: np.ndarray, orders: int) -> np.ndarray:
        """A function given by power and piece, and its next derivatives, by Horner's scheme."""
        taylor = polynomials.take(self.piece, axis=1)
        for order in range(orders):
            for power in range(POWERS - 2, order - 1, -1):
                taylor[power] += taylor[power + 1] * self.offset
        for order in range(2, orders):
            taylor[order:orders] *= order
        return np.asarray(taylor[:orders])

    @cached_property
    def _by_piece(self) -> tuple[np.ndarray, list[slice], np.ndarray]:
        order = self.piece.argsort(kind="stable")
        ends = self.piece[order].searchsorted(np.arange(self.count + 1, dtype=np.uint8))
        powers = np.ones((_PRODUCT_POWERS, len(order)))
        powers[1] = self.offset[order]
        for power in range(2, _PRODUCT_POWERS):
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        return order, [slice(*pair) for pair in pairwise(ends.tolist())], powers

    def moments(self, weights: np.ndarray) -> np.ndarray:
        """Sums of the offset's powers under each row of weights: by row, piece and power."""
        order, pieces, powers = self._by_piece
        weights = weights.take(order, axis=1)
        return np.array([weights[:, at] @ powers[:, at].T for at in pieces]).swapaxes(0, 1)

    def moments_of_products(self, vectors: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
        """By factor, the lower `moments` of each of many vectors times that factor."""
        order, pieces, powers = self._by_piece
        vectors = vectors.take(order, axis=1)
        scaled = np.vstack([powers[:POWERS] * factor[order] for factor in factors])
        found = np.array([vectors[:, at] @ scaled[:, at].T for at in pieces])
        return found.reshape(len(pieces), len(vectors), len(factors), POWERS).transpose(2, 1, 0, 3)

    def combined(self, tables: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
        """The sum of each table's functions times its factor: by function and point."""
        order, pieces, powers = self._by_piece
        scaled = np.vstack([powers[:POWERS] * factor[order] for factor in factors])
        joined = np.concatenate(list(tables[: len(factors)]), axis=2)
        values = np.empty((len(order), len(joined)))
        for piece, at in enumerate(pieces):
            values[order[at]] = scaled[:, at].T @ joined[:, piece].T
        return values.T


def sums(table: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Of each function, under each row of weights."""
    flat = moments[..., :POWERS].reshape(len(moments), -1)
    return np.asarray(flat @ table.reshape(len(table), -1).T)


def sums_of_products(table: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Of each pair of functions, under one row of weights."""
    halves = (table.swapaxes(0, 1) @ moments[:, _POWER_OF_PRODUCT]).swapaxes(0, 1)
    return np.asarray(halves.reshape(len(table), -1) @ table.reshape(len(table), -1).T)
