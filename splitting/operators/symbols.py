"""A self-adjoint operator as a diagonal in a fast basis: exactly, or else from above."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from splitting._checks import Array, norm, tolerance
from splitting.operators.bases import (
    Basis,
    Cosines,
    Entries,
    Fourier,
    Multiplier,
    Orthogonal,
    Waves,
)
from splitting.operators.boundaries import convolution_symbol, stencil_symbol
from splitting.operators.classes import (
    Diagonal,
    Gram,
    Grid,
    Operator,
    Product,
    Selection,
    Sum,
    terms_of,
)
from splitting.operators.stencils import Convolution, Stencil
from splitting.operators.structure import gram, has_own_rows, is_constant, is_explicit, probe, split


class Symbol(NamedTuple):
    """op ⪯ QᵀDiag(values)Q, with equality if it `is_exact`."""

    values: Array
    is_exact: bool


def bases_for(ops: Sequence[Operator], grid: Grid | None = None) -> list[Basis]:
    """The bases that are worth a try for these operators, on a grid given or found in them."""
    size, atoms = ops[0].shape[0], [term.atom for op in ops for term in terms_of(op)]
    found = [grid, *(atom.grid for atom in atoms)]
    grids = dict.fromkeys(g for g in found if g is not None and g.size == size)
    most_axes = max((len(g.shape) for g in grids), default=0)
    waves = [kind(g) for g in grids if len(g.shape) == most_axes for kind in (Cosines, Fourier)]
    own = [atom.basis for atom in atoms if isinstance(atom, Multiplier)]
    transforms = [basis for atom in atoms if atom.shape[0] == size for basis in _transform(atom)]
    return list(dict.fromkeys([*own, *waves, *transforms]))


def _transform(atom: Operator) -> Iterator[Basis]:
    """Q, if the atom is the Gram operator of some map that begins with an orthogonal Q."""
    if not isinstance(atom, Gram) or not isinstance(atom.factor, Product):
        return
    if "transform" not in atom.known:
        Q = atom.factor.right
        diagonal, others = split(gram(Q))
        is_orthogonal = Q.shape[0] == Q.shape[1] and not others and is_constant(diagonal)
        is_useful = is_orthogonal and diagonal[0] > 0 and not is_explicit(Q)
        atom.known["transform"] = [Orthogonal(Q, diagonal[0], Q.key)] if is_useful else []
    yield from atom.known["transform"]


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
        return bool(
            found and found.is_exact and (isinstance(basis, Waves) or not found.values.ndim)
        )

    return all(is_even(term.atom) for term in terms_of(op))


def symbol(op: Operator, basis: Basis) -> Symbol | None:
    """What the structure of the operator's terms shows in this basis; None if one shows nothing."""
    total, is_exact = np.zeros(()), True
    for weight, atom, *_ in terms_of(op):
        found = _of_atom(atom, basis) if atom.shape == op.shape else None
        if found is None or (weight < 0 and not found.is_exact):
            return None
        total, is_exact = total + weight * found.values, is_exact and found.is_exact
    return Symbol(np.asarray(total), is_exact)


def _of_atom(atom: Operator, basis: Basis) -> Symbol | None:
    """Kept on the atom, since each σ asks again."""
    if basis not in atom.known:
        atom.known[basis] = _found(atom, basis)
    known: Symbol | None = atom.known[basis]
    return known


def _found(atom: Operator, basis: Basis) -> Symbol | None:
    match atom:
        case Diagonal():
            values = np.asarray(atom.values)
            if is_constant(values.ravel()):
                return Symbol(np.array(values.max()), True)
            is_plain = isinstance(basis, Entries)
            return Symbol(values if is_plain else np.array(values.max()), is_plain)
        case Multiplier():
            is_own = atom.basis == basis
            return Symbol(atom.symbol if is_own else np.array(atom.symbol.max()), is_own)
        case Gram(factor=Stencil() | Convolution() as factor):
            return _of_grid_operator(factor, basis)
        case Gram(factor=Sum() | Diagonal() | Selection() as factor) if has_own_rows(factor):
            return symbol(gram(factor), basis)
    return _probed(atom, basis) or _of_parts(atom, basis)


def _of_grid_operator(factor: Stencil | Convolution, basis: Basis) -> Symbol:
    is_own = isinstance(basis, Waves) and basis.grid == factor.grid
    if isinstance(factor, Stencil):
        waves = basis if isinstance(basis, Waves) and is_own else Cosines(factor.grid)
        values, is_exact = stencil_symbol(factor, waves)
        return Symbol(values, is_exact) if is_own else Symbol(np.array(values.max()), False)
    bound = convolution_symbol(factor, basis) if isinstance(basis, Waves) and is_own else None
    constant = np.array(factor.gain**2)
    return Symbol(bound if bound is not None and bound.mean() < constant else constant, False)


def _probed(atom: Operator, basis: Basis) -> Symbol | None:
    """The response to a flat spectrum, if a second product confirms that it is the symbol."""
    v = probe(atom.shape[0])
    flat = basis.synthesise(np.ones_like(basis.analyse(v)))
    values = np.real(basis.analyse(atom._matvec(flat))).copy()
    image = atom._matvec(v)
    is_diagonal = norm(image - basis.multiply(values, v)) <= tolerance(1e-12, atom.noise) * norm(
        image
    )
    return Symbol(values, True) if is_diagonal else None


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
