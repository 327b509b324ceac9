"""Checks that a trace is true to the real code: a replay, and a rule against hidden memory."""
