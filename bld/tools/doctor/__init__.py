"""`bld doctor`: a board against the machine, by looking and reading alone."""
