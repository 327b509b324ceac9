"""What `splitting.solve` runs. `strategies.py` lists the methods that it tries, in order."""
