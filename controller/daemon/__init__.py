"""The long-running process: its jobs, its logs, and starting and stopping."""
