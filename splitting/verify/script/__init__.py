"""Write a counterexample out as a program. `writer.reproduction` is the way in."""
