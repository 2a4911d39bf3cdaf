"""The rates file for a channel manager that takes an upload."""
