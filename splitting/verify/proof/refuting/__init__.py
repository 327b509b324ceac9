"""Counterexamples, from the worst case that performance estimation finds."""
