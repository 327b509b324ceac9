"""The package's one warning."""


class ConvergenceWarning(UserWarning):
    """A solve, or an inner solve, ended short of its tolerance."""
