"""The largest τ at which `verify.discover` proves convergence, for each method and memory."""

from functools import partial

from tqdm import tqdm

from splitting import ADMM, MajorizedIPADMM, verify

METHODS = {"ADMM": ADMM, "MajorizedIPADMM": MajorizedIPADMM}
GRID = 1000  # τ is a whole number of thousandths
BEYOND = 5  # so many of them fail in a row above a threshold


def attempt(name, memory, tau):
    """σ, S and T are left unset, so a proof holds for every admissible choice of them."""
    method = partial(METHODS[name], tau=tau, check=False)
    return verify.discover(method, verify.TwoBlock(), memory)


def largest(prove, least):
    """(τ, its proof), by bisection from `least` to 2."""
    low, high, best = round(least * GRID) - 1, 2 * GRID, None
    while high - low > 1:
        middle = (low + high) // 2
        if proof := prove(middle / GRID):
            low, best = middle, proof
        else:
            high = middle
    # Exact rounding can fail at a τ that has a certificate, and mislead the bisection.
    while (high := high + 1) <= low + BEYOND:
        if proof := prove(high / GRID):
            low, best = high, proof
    if best is None:
        raise RuntimeError(f"no τ from {least:g} up was certified: {proof.reason}")
    return low / GRID, best


def search(name, memories):
    """{memory: (τ, its proof)}."""
    found, least = {}, 1.6
    for memory in tqdm(memories, name):
        found[memory] = largest(partial(attempt, name, memory), least)
        # A longer memory loses nothing, except perhaps in the rounding.
        least = found[memory][0] - 0.02
    return found
