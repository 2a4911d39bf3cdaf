"""The whole product, run on generated flights."""
