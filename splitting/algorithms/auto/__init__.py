"""What `splitting.solve` runs."""
