"""The tolerances of the stopping test."""

ROUNDING = 1e-13  # relative errors this small are taken for rounding
