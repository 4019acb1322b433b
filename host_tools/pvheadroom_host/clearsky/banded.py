"""Symmetric systems made of square blocks near the diagonal, solved by banded Cholesky."""

import numpy as np
from scipy import linalg

from pvheadroom.models.buffers import Floats


class BlockBanded:
    """`count` by `count` blocks of `size` by `size`, zero beyond `reach` blocks from the diagonal."""

    def __init__(self, count: int, size: int, reach: int) -> None:
        self._size = size
        # LAPACK's lower band, transposed: [block column, column in it, distance below the diagonal].
        self._band = np.zeros((count, size, (reach + 1) * size))

    def add(self, offset: int, blocks: Floats) -> None:
        """Add the symmetric `blocks[j]` at block row j + offset, block column j, and at its mirror image."""
        for column in range(self._size):
            first = 0 if offset else column
            at = offset * self._size - column
            self._band[: len(blocks), column, at + first : at + self._size] += blocks[:, first:, column]

    def add_differences(self, stencil: dict[int, float], metric: Floats) -> None:
        """Add the quadratic form Σ d_j' metric d_j, where d_j = Σ stencil[lag] · x[j + lag]."""
        terms = len(self._band) - max(stencil)
        for low, low_factor in stencil.items():
            for high, high_factor in stencil.items():
                if high >= low and terms > 0:
                    factors = np.append(np.zeros(low), np.full(terms, low_factor * high_factor))
                    self.add(high - low, factors[:, None, None] * metric)

    def solve(self, right: Floats) -> Floats:
        """Solve for right-hand sides of shape (count, size, any). This uses the matrix up."""
        band = self._band.reshape(-1, self._band.shape[2]).T
        flat = right.reshape(band.shape[1], -1)
        solution = linalg.solveh_banded(band, flat, lower=True, overwrite_ab=True, check_finite=False)
        return np.asarray(solution).reshape(right.shape)
