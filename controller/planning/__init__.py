"""From resources to optimisers and back. No I/O."""
