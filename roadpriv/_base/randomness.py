"""Noise and pseudonyms from one secret key.

Every release has a generator of its own, seeded by a keyed hash of who and when. So results do not depend
on the order of the work, a retry repeats itself, and one release's noise says nothing of another's.
"""

import hashlib
import json
import secrets

import numpy as np

from roadpriv._base import checks


def new_key(seed: int | None) -> bytes:
    """Give a key from the operating system, or from a seed."""
    if seed is None:
        return secrets.token_bytes(32)
    return hashlib.sha256(f"roadpriv {checks.whole('seed', seed, least=0)}".encode()).digest()


def _digest(key: bytes, *label: object) -> bytes:
    return hashlib.blake2b(json.dumps(label).encode(), key=key, digest_size=32).digest()


def generator(key: bytes, user: str, track: int, step: int) -> np.random.Generator:
    """Give the generator for one step of a user's `track`-th track."""
    return np.random.default_rng(np.frombuffer(_digest(key, "noise", user, track, step), "<u4"))


def pseudonym(key: bytes, user: str, track: int, first_step: int) -> str:
    """Give a track's public id. The letter in front keeps spreadsheets from reading a number."""
    return "t" + _digest(key, "pseudonym", user, track, first_step)[:8].hex()
