"""pylops operators with structure: conversion, spectra, linear solves and sGS."""

from splitting.operators.convert import as_operator
from splitting.operators.gauss_seidel import sgs
from splitting.operators.solve import linear_solver
from splitting.operators.spectra import extreme_eigenvalues

__all__ = ["as_operator", "extreme_eigenvalues", "linear_solver", "sgs"]
