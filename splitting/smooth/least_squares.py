"""The sum of squared residuals."""

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import Numbers, Shape, interleaved, numeric
from splitting._checks import Array
from splitting.operators.classes import Diagonal, Operator, Product, Selection, Sum
from splitting.operators.convert import OperatorLike
from splitting.operators.expressions import parts_of, shallow
from splitting.operators.interleaved import Embedding
from splitting.operators.pairs import RealForm, is_foreign, real_form
from splitting.operators.structure import as_diagonal, probe
from splitting.smooth.rows import Rows, as_design, is_dask, make_rows, sample_weights
from splitting.smooth.shapes import axes, checked_data, data_shape
from splitting.terms import Smooth


class LeastSquares(Smooth, builtin=True):
    """Half the sum of squared residuals, ½‖Xv − d‖². Its majorant is its Hessian, XᴴX.

    Parameters
    ----------
    X : matrix, operator or Dask array
        It may be complex, unless it is a Dask array, which must be chunked by rows.
    d : array_like
        The data, which may be complex. They are flat, or in the shape of X's `dimsd`.
    sample_weight : array_like, optional
        A nonnegative weight for each squared residual, flat or in the shape of d.

    Notes
    -----
    With complex data it is still a function of a real v, whose gradient is Re Xᴴ(Xv − d), so it
    fits a plain `Block`. The attributes `X`, `d` and `sample_weight` are flat and real: a complex
    residual has a row for each of its two parts.

    Examples
    --------
    >>> from splitting import smooth
    >>> f = smooth.LeastSquares([[1, 0], [0, 2]], [1, 2])
    >>> f([0, 0]), f.gradient([0, 0])
    (2.5, array([-1., -4.]))
    """

    quadratic = True

    def __init__(
        self, X: OperatorLike, d: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> None:
        d = numeric(d, "d")
        form = _design(X, d)
        self.X, self._is_complex = form
        rows, self.size = self.X.shape
        count = rows // 2 if form.is_complex else rows
        d = checked_data(d, "d", count, axes(X, "dimsd"), "X's dimsd")
        weights = _weights(sample_weight, count, axes(X, "dimsd") or data_shape(d))
        if form.is_complex and weights is not None:
            weights = _checks.frozen(np.repeat(weights, 2))
        target = interleaved(d) if form.is_complex else d.ravel()
        ones = np.broadcast_to(1.0, target.shape)
        self.rows = make_rows(self.X, target, ones if weights is None else weights, False)
        self.d, self.sample_weight = self.rows.target, weights
        self._given = shallow(X) if form.is_complex or is_foreign(X) else self.X
        if form.is_complex or data_shape(d):
            self.argument_shape = axes(X, "dims") or _shape_through(self.X, data_shape(d))

    @property
    def dims(self) -> Shape | None:
        """The shape that a single pylops operator X suggests for v, or None."""
        is_single = parts_of(self._given)[0] in ("whole", "adjoint")
        return self.claimed_dims if is_single and not _is_mask(self.X) else None

    @property
    def claimed_dims(self) -> Shape | None:
        """X's own `dims`, which a sum, product or stack takes from just one of its parts."""
        return axes(self._given, "dims")

    @property
    def has_unreachable_data(self) -> bool:
        """Whether d has an imaginary part, though X gives only real numbers for a real v."""
        if not (self._is_complex and self.d[1::2].any()):
            return False
        return not self.X._matvec(probe(self.X.shape[1]))[1::2].any()

    def on_complex(self) -> Smooth:
        if is_dask(self.X):
            raise ValueError("LeastSquares of a Dask array X takes no complex argument")
        X, is_complex = real_form(self._given, "X", from_complex=True, to_complex=self._is_complex)
        d, weights = self.d, self.sample_weight
        if is_complex and not self._is_complex:
            d, weights = interleaved(d), None if weights is None else np.repeat(weights, 2)
        return LeastSquares(X, d, sample_weight=weights)

    def _value(self, v: Array) -> float:
        return float(self.rows.total(_squares, v))

    def _gradient(self, v: Array) -> Array:
        return self.rows.total(_squares_gradient, v)

    def _majorant(self, size: int) -> Operator:
        X = self.X
        weights = 1.0 if self.sample_weight is None else self.sample_weight
        if isinstance(X, Diagonal):
            return Diagonal(size, weights * X.values**2)
        if _is_mask(X):
            diagonal = as_diagonal(Product(X.H, Product(Diagonal(X.shape[0], weights), X)))
            if diagonal is not None:
                return Diagonal(size, diagonal)
        return self.rows.gram


def _design(X: OperatorLike, d: Numbers) -> RealForm:
    if not is_dask(X):
        return real_form(X, "X", from_complex=False, to_complex=np.iscomplexobj(d))
    if np.iscomplexobj(d):
        raise ValueError("d must be real if X is a Dask array, but its entries are complex")
    return RealForm(as_design(X), False)


def _weights(sample_weight: ArrayLike | None, count: int, shape: Shape | None) -> Array | None:
    if sample_weight is None:
        return None
    weights = _checks.real(sample_weight, "sample_weight")
    if data_shape(weights):
        weights = checked_data(weights, "sample_weight", count, shape, "the data").ravel()
    return sample_weights(weights, count)


def _is_mask(X: object) -> bool:
    """Whether X is made of diagonals and selections alone, so that XᵀX may well be diagonal."""
    match X:
        case Sum():
            return all(_is_mask(term.atom) for term in X.terms)
        case Product():
            return _is_mask(X.left) and _is_mask(X.right)
    return isinstance(X, Diagonal | Selection | Embedding)


def _shape_through(X: object, shape: Shape | None) -> Shape | None:
    """The data's shape is also v's, if X acts entry by entry."""
    match X:
        case Product(left=Embedding()):
            return _shape_through(X.right, shape)
        case Sum(terms=[term]) if term.atom.shape == X.shape:
            return _shape_through(term.atom, shape)
    return shape if isinstance(X, Diagonal) else None


def _squares(rows: Rows, v: Array) -> float:
    residual = _residual(rows, v)
    return float(rows.weights @ residual**2 if rows.is_weighted else residual @ residual) / 2


def _squares_gradient(rows: Rows, v: Array) -> Array:
    residual = _residual(rows, v)
    if rows.is_weighted:
        residual *= rows.weights
    return residual if rows.is_identity else rows.correlate(residual)


def _residual(rows: Rows, v: Array) -> Array:
    if rows.is_identity:
        return v - rows.target
    residual = rows.predict(v)
    residual -= rows.target
    return residual
