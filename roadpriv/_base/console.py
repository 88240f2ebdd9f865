"""Text that can be printed anywhere. On Windows, output that goes to a file is cp1252, which has no Greek."""

import sys

_SPELLED = {"ε": "epsilon", "δ": "delta", "Δ": "Delta", "χ": "chi", "σ": "sigma", "≤": "<=", "≥": ">=", "→": "->"}


def printable(text: str) -> str:
    """Spell out the symbols that standard output cannot take, and write ? for other such letters."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(symbol): name for symbol, name in _SPELLED.items() if not symbol.encode(encoding, "ignore")}
    return text.translate(lacking).encode(encoding, "replace").decode(encoding)
