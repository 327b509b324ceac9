"""What `solve` runs on a large composite problem whose operators have fast transforms.

`form.py` says which problems those are, and `iteration.py` has the method.
"""
