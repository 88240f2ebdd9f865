"""Matching fixes to the roads, and putting them on the clock."""
