"""Versions and digests. docs/digests.md specifies them, and the JavaScript package must agree."""

import json
import math
import struct
from collections.abc import Iterable
from hashlib import sha256
from typing import Any, TypeAlias

Json: TypeAlias = "None | bool | float | str | list[Json] | dict[str, Json]"
Digest: TypeAlias = "str | dict[str, Digest]"

DEPTH = 4
BYTES = 1536
# What an entry takes beside its name: a colon, a hash in quotes, and a comma.
ENTRY = 12
GROUPS = (16, 8, 4, 2)

_quote = json.JSONEncoder(ensure_ascii=False).encode


def plain(value: Any) -> Json:
    """A copy of a value as JSON. Every number is a double, as in JavaScript."""
    if isinstance(value, str | bool):
        return value
    if isinstance(value, int | float):
        if math.isfinite(value):
            return float(value)
        return {"$float": "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"}
    if isinstance(value, bytes | bytearray):
        return {"$bytes": sha256(value).hexdigest()[:16]}
    if isinstance(value, list | tuple):
        return [plain(element) for element in value]
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    return None


def _in_order(keys: Iterable[str]) -> list[str]:
    return sorted(keys, key=lambda key: key.encode("utf-16-be"))


def canonical(value: Json) -> str:
    """One text for each value."""
    if isinstance(value, float):
        is_safe = value.is_integer() and abs(value) < 2**53
        return str(int(value)) if is_safe else "x" + struct.pack(">d", value).hex()
    if isinstance(value, list):
        return f"[{','.join(map(canonical, value))}]"
    if isinstance(value, dict):
        entries = (f"{_quote(key)}:{canonical(value[key])}" for key in _in_order(value))
        return f"{{{','.join(entries)}}}"
    return _quote(value)


def _room_left(names: Iterable[str], room: int) -> int:
    for name in names:
        room -= len(_quote(name).encode()) + ENTRY
        if room < 0:
            break
    return room


class Digester:
    def __init__(self, hash_keys: bool | str = False) -> None:
        self._hides_keys = hash_keys is not False
        self._secret = hash_keys if isinstance(hash_keys, str) else ""

    def version(self, history: str) -> str:
        """Replicas that hash their keys differently get different versions."""
        return self._hash(f"#{history}" if self._hides_keys else history, 24)

    def digest(self, value: Json, room: int = BYTES, depth: int = DEPTH) -> Digest:
        if not isinstance(value, list | dict) or depth == 0:
            return self._leaf(value)
        if isinstance(value, list):
            entries = [(str(index), element) for index, element in enumerate(value)]
        else:
            entries = [(key, value[key]) for key in _in_order(value)]
        hides = self._hides_keys and isinstance(value, dict)

        def name(key: str) -> str:
            return self._hash(f"key:{key}", 12) if hides else key

        left = _room_left((name(key) for key, _ in entries), room)
        if left >= 0:
            share = left // max(1, sum(isinstance(entry, list | dict) for _, entry in entries))
            return {name(key): self.digest(entry, share, depth - 1) for key, entry in entries}
        size = len(entries)
        for count in (count for count in GROUPS if count < size):
            groups = [entries[at * size // count : (at + 1) * size // count] for at in range(count)]
            spans = [f"{name(group[0][0])}..{name(group[-1][0])}" for group in groups]
            if _room_left(spans, room) >= 0:
                leaves = (self._leaf([[key, entry] for key, entry in group]) for group in groups)
                return dict(zip(spans, leaves, strict=True))
        return self._leaf(value)

    def _leaf(self, value: Json) -> str:
        return self._hash(canonical(value), 8)

    def _hash(self, text: str, digits: int) -> str:
        return sha256((self._secret + text).encode()).hexdigest()[:digits]
