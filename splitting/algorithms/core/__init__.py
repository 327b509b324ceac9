"""What every method is built from.

`iteration.py` has what a method's author writes, and `algorithm.py` what the method then inherits.
A solve draws iterates from `stepping.py` and feeds them to the loop in `driver.py`.
"""
