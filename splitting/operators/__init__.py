"""Linear maps: conversion to one type, extreme eigenvalues, linear solves and the sGS operator.

Wherever the library asks for a linear map, it takes an array, a sparse matrix, or a SciPy or pylops
operator. `as_operator` turns each of them into an operator that keeps its structure, and that
structure decides how eigenvalues are found and how systems are solved.
"""

from splitting.operators.convert import as_operator
from splitting.operators.gauss_seidel import sgs
from splitting.operators.solve import linear_solver
from splitting.operators.spectra import extreme_eigenvalues

__all__ = ["as_operator", "extreme_eigenvalues", "linear_solver", "sgs"]
