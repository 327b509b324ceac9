"""The zero-sum game min over a of max over b of ⟨a, Gb⟩, where a and b are mixed strategies.

Its equilibria y = (a, b) solve 0 ∈ (Gb, −Gᵀa) + N(y), where N is the normal cone of two simplices.
"""

import numpy as np

import splitting
from splitting import inclusion, monotone, prox
from splitting.algorithms import Extragradient, ForwardReflectedBackward, Tseng


def matrix_game(G):
    m, n = np.shape(G)
    skew = np.block([[np.zeros((m, m)), G], [-G.T, np.zeros((n, n))]])
    return inclusion(monotone.Affine(skew), prox.Stack([prox.Simplex(), prox.Simplex()], [m, n]))


if __name__ == "__main__":
    # Rock, paper, scissors, in which rock wins double against scissors.
    game = matrix_game(np.array([[0, 1, -2], [-1, 0, 1], [2, -1, 0]]))
    print(splitting.solve(game).y[:3].round(4))
    print(splitting.compare(game, [Tseng, Extragradient, ForwardReflectedBackward]))
