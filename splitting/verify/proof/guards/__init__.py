"""Checks that a trace is true to the real code: a replay, and a watch for side effects."""
