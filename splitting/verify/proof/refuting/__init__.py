"""Counterexamples, from the dual of the search for a certificate."""
