"""An exact point of a cone of semidefinite matrices. It knows nothing of methods."""
