"""The engine of `model.solve()`: a refreshed metric on working sets, with compiled inner loops."""
