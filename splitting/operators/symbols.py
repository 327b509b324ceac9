"""The symbol of a self-adjoint operator: a diagonal in a fast basis that equals or majorises it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, tolerance
from splitting.operators import bases, classes, structure
from splitting.operators.bases import Basis, Cosines, Entries, Multiplier, Sinusoids
from splitting.operators.boundaries import convolution_symbol, stencil_symbol
from splitting.operators.classes import Diagonal, Gram, Grid, Operator, Product, Sum, terms_of
from splitting.operators.stencils import Convolution, Stencil
from splitting.operators.structure import agree, gram, has_own_rows, is_constant, probe, split


class Symbol(NamedTuple):
    """op ⪯ QᵀDiag(values)Q, with equality if it `is_exact`."""

    values: Array
    is_exact: bool


def bases_for(ops: Sequence[Operator], grid: Grid | None = None) -> list[Basis]:
    """The bases that are worth a try for these operators, on a grid given or found in them."""
    size = ops[0].shape[0]
    atoms = [term.atom for op in ops for term in terms_of(op)]
    found = [grid, *(atom.grid for atom in atoms)]
    grids = dict.fromkeys(g for g in found if g is not None and g.size == size)
    most_axes = max((len(g.shape) for g in grids), default=0)
    fast = [
        kind(g) for g in grids if len(g.shape) == most_axes for kind in (Cosines, bases.Fourier)
    ]
    own = [atom.basis for atom in atoms if isinstance(atom, Multiplier)]
    transforms = [Q for atom in atoms if atom.shape[0] == size for Q in _orthogonal_factor(atom)]
    return list(dict.fromkeys([*own, *fast, *transforms]))


def _orthogonal_factor(atom: Operator) -> Iterator[Basis]:
    """Q, if the atom is the Gram operator of some map that begins with an orthogonal Q."""
    if not isinstance(atom, Gram) or not isinstance(atom.factor, Product):
        return
    if "transform" not in atom.cache:
        Q = atom.factor.right
        diagonal, others = split(gram(Q))
        is_orthogonal = Q.shape[0] == Q.shape[1] and not others and is_constant(diagonal)
        is_useful = is_orthogonal and diagonal[0] > 0 and not Q.is_explicit
        atom.cache["transform"] = [bases.Orthogonal(Q, diagonal[0], Q.key)] if is_useful else []
    yield from atom.cache["transform"]


def diagonalised(op: Operator) -> Multiplier | None:
    """The operator as one pair of fast transforms, if it is that."""
    for basis in bases_for([op]):
        if (found := symbol(op, basis)) and found.is_exact:
            return Multiplier(op.shape[0], basis, found.values)
    return None


def has_even_columns(op: Operator, basis: Basis) -> bool:
    """Whether the structure shows the diagonal to be about constant."""

    def is_even(atom: Operator) -> bool:
        if isinstance(atom, Gram) and isinstance(atom.factor, Stencil | Convolution):
            return True
        found = symbol(atom, basis)
        if found is None or not found.is_exact:
            return False
        return isinstance(basis, Sinusoids) or not found.values.ndim

    return all(is_even(term.atom) for term in terms_of(op))


def symbol(op: Operator, basis: Basis) -> Symbol | None:
    """What the structure of the operator's terms shows in this basis; None if one shows nothing."""
    total, is_exact = np.zeros(()), True
    for weight, atom, *_ in terms_of(op):
        if atom.shape != op.shape:
            return None
        if basis not in atom.cache:  # each σ asks again
            atom.cache[basis] = _of_atom(atom, basis)
        found = atom.cache[basis]
        if found is None or (weight < 0 and not found.is_exact):
            return None
        total = total + weight * found.values
        is_exact = is_exact and found.is_exact
    return Symbol(np.asarray(total), is_exact)


def _of_atom(atom: Operator, basis: Basis) -> Symbol | None:
    match atom:
        case Diagonal():
            values = np.asarray(atom.values)
            if is_constant(values.ravel()):
                return Symbol(np.array(values.max()), True)
            is_standard = isinstance(basis, Entries)
            return Symbol(values if is_standard else np.array(values.max()), is_standard)
        case Multiplier():
            is_own = atom.basis == basis
            return Symbol(atom.symbol if is_own else np.array(atom.symbol.max()), is_own)
        case Gram(factor=Stencil() as stencil):
            return _of_stencil(stencil, basis)
        case Gram(factor=Convolution() as convolution):
            return _of_convolution(convolution, basis)
        case Gram(factor=Sum() | Diagonal() | classes.Selection() as F) if has_own_rows(F):
            return symbol(gram(F), basis)
    return _probed(atom, basis) or _of_parts(atom, basis)


def _of_stencil(stencil: Stencil, basis: Basis) -> Symbol:
    if isinstance(basis, Sinusoids) and basis.grid == stencil.grid:
        return Symbol(*stencil_symbol(stencil, basis))
    values, _ = stencil_symbol(stencil, Cosines(stencil.grid))
    return Symbol(np.array(values.max()), False)


def _of_convolution(convolution: Convolution, basis: Basis) -> Symbol:
    bound = convolution_symbol(convolution, basis)
    constant = np.array(convolution.gain**2)
    return Symbol(bound if bound is not None and bound.mean() < constant else constant, False)


def _probed(atom: Operator, basis: Basis) -> Symbol | None:
    """The response to a flat spectrum, if a second product confirms that it is the symbol."""
    v = probe(atom.shape[0])
    flat = basis.synthesise(np.ones_like(basis.analyse(v)))
    values = np.real(basis.analyse(atom._matvec(flat))).copy()
    tol = tolerance(structure.STRUCTURE_TOL, atom.noise)
    return Symbol(values, True) if agree(basis.multiply(values, v), atom._matvec(v), tol) else None


def _of_parts(atom: Operator, basis: Basis) -> Symbol | None:
    """A majorant of FᵀF from those of F's parts."""
    match atom:
        case Gram(factor=Product(left=left, right=right)):
            weights, others = split(gram(left))
            if not others and (inner := symbol(gram(right), basis)):
                return Symbol(weights.max() * inner.values, False)
        case Gram(factor=Sum() as factor):  # ‖a + b‖² ≤ 2‖a‖² + 2‖b‖², where rows are shared
            terms, total = factor.terms, np.zeros(())
            for term in terms:
                if not (part := symbol(gram(Sum(factor.shape, [term])), basis)):
                    return None
                sharing = sum(t.row < term.rows.stop and term.row < t.rows.stop for t in terms)
                total = total + sharing * part.values
            return Symbol(total, False)
    return None


def common_basis(ops: Sequence[Operator], grid: Grid | None = None) -> Basis:
    """One that diagonalises them all, or else the one in which the most have a varying symbol."""
    candidates = bases_for(ops, grid)
    for basis in (Entries(), *candidates):
        if all((found := symbol(op, basis)) and found.is_exact for op in ops):
            return basis

    def count_varying(basis: Basis) -> int:
        return sum(bool(np.ptp(found.values)) for op in ops if (found := symbol(op, basis)))

    best = max([*candidates, Entries()], key=count_varying)
    return best if count_varying(best) else Entries()


def known_bound(op: Operator, basis: Basis) -> Array | None:
    """The symbol in this basis, or else the top of one in another; None if there is neither."""
    if found := symbol(op, basis):
        return found.values
    elsewhere = (symbol(op, other) for other in (Entries(), *bases_for([op])))
    return next((np.array(found.values.max()) for found in elsewhere if found), None)
