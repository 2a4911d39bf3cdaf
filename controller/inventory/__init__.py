"""The booking rules. Plain Python: no I/O, and time is always an argument."""
