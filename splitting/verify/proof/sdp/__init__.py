"""Exact rational solutions of semidefinite feasibility problems. It knows nothing of methods."""
