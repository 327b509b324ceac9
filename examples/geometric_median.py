"""The point with the least total distance to five given ones: a sum of five proxes."""

import numpy as np

from splitting import composite, prox
from splitting.algorithms import MalitskyTam


def geometric_median(points):
    return composite(terms=[(prox.L2().shift(point), None) for point in points])


if __name__ == "__main__":
    # Seen from (1, 2), the directions to these points are those of a regular pentagon.
    angles, distances = 2 * np.pi * np.arange(5) / 5, np.array([[1], [2], [3], [5], [80]])
    points = [1, 2] + distances * np.column_stack([np.cos(angles), np.sin(angles)])
    result = MalitskyTam(geometric_median(points)).solve(tol=1e-8)
    print(result, result.y.round(4))
