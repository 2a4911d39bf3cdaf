"""Alerts and the morning summary by mail and chat, through Apprise."""
