"""What the controls amount to in a calendar of rates. No decision reads these."""
