"""The content security policy, by which a browser refuses a page every outside request."""

from collections.abc import Iterable
from html import escape


def policy_tag(*, scripts: bool, code_from: Iterable[str] = (), data_from: Iterable[str] = ()) -> str:
    """Write the tag. Only the servers named may give code (scripts, styles, fonts) or data (such as tiles)."""
    code = sorted(set(code_from))
    data = sorted({*data_from, *code})
    rules = {
        "default-src": data or ["'none'"],
        "script-src": ["'unsafe-inline'", *code] if scripts else ["'none'"],
        "style-src": ["'unsafe-inline'", *code],
        "img-src": ["data:", *data],
        "base-uri": ["'none'"],
        "form-action": ["'none'"],
    }
    content = "; ".join(" ".join([name, *sources]) for name, sources in rules.items())
    return f'<meta http-equiv="Content-Security-Policy" content="{escape(content, quote=False)}">'
