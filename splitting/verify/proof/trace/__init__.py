"""Formal values and problems, on which a user's own code is run."""
