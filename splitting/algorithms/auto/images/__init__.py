"""What `solve` runs on a large composite problem whose operators have fast transforms."""
