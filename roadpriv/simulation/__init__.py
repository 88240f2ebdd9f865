"""The demo city and simulated residents."""
