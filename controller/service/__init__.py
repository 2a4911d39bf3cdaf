"""Use cases, shared by HTTP, the command line and the Python API."""
