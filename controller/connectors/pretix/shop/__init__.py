"""The shop as pretix has it: reading it, making sense of its quotas, and writing to it."""
