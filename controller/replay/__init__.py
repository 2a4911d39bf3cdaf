"""The booking rules away from the database: on a virtual clock, and at a single moment."""
