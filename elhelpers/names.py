"""Errors about names that suggest what was meant."""

import difflib
from collections.abc import Iterable


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote the first few names, separated by commas."""
    quoted = [repr(str(name)) if isinstance(name, str) else str(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the nearest known name, or nothing if none is near."""
    folded = {str(k).casefold().strip(): str(k) for k in known}
    near = difflib.get_close_matches(str(name).casefold().strip(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def unknown_name(name: object, known: Iterable[object], what: str) -> ValueError:
    """Build the error for an unknown name, where `what` is a noun such as "parameter"."""
    known = list(known)
    choices = f" Choose from {listing(known, 30)}." if known else " There are none."
    return ValueError(f"Unknown {what} {name!r}.{suggestion(name, known)}{choices}")
