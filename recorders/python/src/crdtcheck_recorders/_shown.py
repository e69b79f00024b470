"""What a pycrdt document holds and shows, in the form that the Yjs recorder gives it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pycrdt import Array, Doc, Map, Text, XmlElement, XmlFragment, XmlText, get_update

from ._digest import Json, canonical, plain


@dataclass
class State:
    history: str
    value: Json
    author: int | None


def state_of(doc: Doc[Any]) -> State:
    vector, whole = doc.get_state(), doc.get_update()
    numbers = _numbers(vector)
    clocks = {next(numbers): next(numbers) for _ in range(next(numbers))}
    beyond = get_update(whole, vector)
    if beyond[0] == 0:
        history = _history(clocks, deleted=beyond[1:])
    else:
        # Unlike Yjs, yrs applies what comes after a gap, and its state vector does not tell.
        history = f"{sorted(clocks.items())}{beyond.hex()}"
    author = doc.client_id if clocks.get(doc.client_id) else None
    return State(history, _roots(doc, whole), author)


def _numbers(data: bytes) -> Iterator[int]:
    """Yjs writes seven bits to a byte, and sets the eighth if more follow."""
    number = shift = 0
    for byte in data:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            yield number
            number = shift = 0


def _history(clocks: dict[int, int], deleted: bytes) -> str:
    numbers = _numbers(deleted)
    spans: dict[int, list[list[int]]] = {}
    for _ in range(next(numbers)):
        client = next(numbers)
        merged = spans.setdefault(client, [])
        for clock, length in sorted([(next(numbers), next(numbers)) for _ in range(next(numbers))]):
            # Some releases also send the deletions that wait for their items.
            length = min(length, clocks.get(client, 0) - clock)
            if merged and clock <= sum(merged[-1]):
                merged[-1][1] = max(merged[-1][1], clock + length - merged[-1][0])
            elif length > 0:
                merged.append([clock, length])
    return "".join(
        f"{client}:{end}{''.join(f',{clock}+{length}' for clock, length in spans.get(client, []))};"
        for client, end in sorted(clocks.items())
        if end > 0
    )


def _roots(doc: Doc[Any], whole: bytes) -> Json:
    roots: dict[str, Json] = {}
    copy: Doc[Any] | None = None
    for name, root in list(doc.items()):
        source = doc
        if root is None:
            # Reading a root gives it a type for good, so one without a type is read in a copy.
            if copy is None:
                copy = Doc()
                copy.apply_update(whole)
            source = copy
        pieces = source.get(name, type=Text).diff()
        # Reading a text as an array may never return.
        is_text = any(isinstance(piece, str) or attributes for piece, attributes in pieces)
        items = _text(pieces) if is_text else _list(source.get(name, type=Array))
        value = _both(_entries(source.get(name, type=Map).items()), items)
        if value is not None:
            roots[name] = value
    return roots


def _both(entries: Json, items: Json) -> Json:
    return {"$entries": entries, "$items": items} if entries and items else entries or items


def _entries(entries: Any) -> Json:
    return {key: _value(entry) for key, entry in entries} or None


def _list(elements: Iterable[Any]) -> Json:
    return [_value(element) for element in elements] or None


def _text(pieces: Iterable[tuple[Any, dict[str, Any] | None]]) -> Json:
    parts: list[Json] = []
    run: dict[str, Json] | None = None
    for piece, attributes in pieces:
        kept = {key: plain(it) for key, it in (attributes or {}).items() if it is not None}
        formatted: dict[str, Json] = {"$format": kept} if kept else {}
        if not isinstance(piece, str):
            parts.append({"$item": _value(piece), **formatted} if kept else _value(piece))
            run = None
        elif run and canonical(run.get("$format", {})) == canonical(kept):
            run["$text"] = f"{run['$text']}{piece}"
        elif piece:
            run = {"$text": piece, **formatted}
            parts.append(run)
    if run and len(parts) == 1 and "$format" not in run:
        return run["$text"]
    return parts or None


def _value(value: Any) -> Json:
    if isinstance(value, Map):
        return _entries(value.items()) or {}
    if isinstance(value, Array):
        return _list(value) or {}
    if isinstance(value, Text):
        return _text(value.diff()) or {}
    if isinstance(value, XmlText):
        return _both(_entries(value.attributes), _text(value.diff())) or {}
    if isinstance(value, XmlElement):
        content = _both(_entries(value.attributes), _list(value.children))
        return {"$name": value.tag, "$content": content or {}}
    if isinstance(value, XmlFragment):
        return _list(value.children) or {}
    if isinstance(value, Doc):
        return {"$subdocument": value.guid}
    return plain(value)
