"""Decoding, archives, XML and JSON, saved objects, and output that appears whole or not at all."""
