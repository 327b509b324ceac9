"""The sizes below which the engine takes a difference for rounding error."""

LAST_DIGIT = 1e-15  # a relative change of a few units in the last place
SUM_ROUNDING = 1e-14  # the relative error of a long sum, such as the objective or a row of Dw
ABOVE_ZERO = 1e-300  # keeps a divisor or a threshold positive without changing any other
