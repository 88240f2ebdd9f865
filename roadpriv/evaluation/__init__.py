"""Attackers, measures, audits, tuning and city studies."""
