"""The commands of each connector."""
