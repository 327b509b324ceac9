"""Proofs by machine: trace a step on formal vectors, then find and check an exact certificate."""
