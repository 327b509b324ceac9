"""A stored proof as text and as LaTeX."""
