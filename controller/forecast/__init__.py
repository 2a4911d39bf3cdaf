"""Demand forecasts and booking curves."""
