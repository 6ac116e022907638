"""Takes a model's file apart into fields and puts it together again. The native part checks the result."""

import json
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|[()\[\]{},:]')


def entries(text: str) -> dict[str, str]:
    """The text of each value in a structure or a map that branchhmm wrote, by its name or its quoted key."""
    found: dict[str, str] = {}
    depth, start, key = 0, 0, ""
    for token in _TOKEN.finditer(text):
        mark = token[0]
        if depth == 1 and mark == ":":
            key, start = text[start : token.start()].strip(), token.end()
        elif depth == 1 and mark in ",)}":
            if key:
                found[key] = text[start : token.start()].strip()
            key, start = "", token.end()
        depth += (mark in "([{") - (mark in ")]}")
        if depth == 1 and mark in "({":
            start = token.end()
    return found


def written(value: Any) -> str:
    """A string, a truth value, a number, or a list or a map of those, in RON."""
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, Mapping):
        return joined({written(key): written(entry) for key, entry in value.items()})
    if isinstance(value, Iterable):
        return "[" + ", ".join(map(written, value)) + "]"
    raise TypeError(f"a model cannot hold {value!r}")


def joined(texts: Mapping[str, str], opening: str = "{", closing: str = "}") -> str:
    """The reverse of :func:`entries`. Each entry has a line of its own, for errors to point at."""
    return opening + "".join(f"\n{key}: {text}," for key, text in texts.items()) + closing
