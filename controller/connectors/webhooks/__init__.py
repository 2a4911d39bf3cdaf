"""Signed webhooks. One job collects what has changed into an outbox, and each receiver's own job sends from it."""
