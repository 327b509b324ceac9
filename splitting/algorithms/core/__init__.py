"""What every method inherits: `Algorithm`, its state, the driver, σ and the subproblems."""
