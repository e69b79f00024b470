"""An adapter to start from. Put your implementation in place of the three classes.

crdtcheck test --datatype rga -- python3 examples/adapters/adapter.py
"""

import json
import sys
from typing import Any

Json = Any


class Rga:
    """Serves both `rga` and `list`. An id is [counter, node]."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.clock = 0
        self.ids: list[Json] = []
        self.values: list[str | None] = []  # None is a tombstone.

    def prepare(self, edit: Json) -> Json:
        visible = [id for id, value in zip(self.ids, self.values, strict=True) if value]
        index = edit["index"]
        if edit["type"] == "delete":
            return {"type": "delete", "target": visible[index]}
        after = visible[index - 1] if index else None
        id = [self.clock + 1, self.node]
        return {"type": "insert", "id": id, "after": after, "value": edit["value"]}

    def apply(self, op: Json) -> None:
        if op["type"] == "delete":
            self.values[self.ids.index(op["target"])] = None
            return
        at = self.ids.index(op["after"]) + 1 if op["after"] else 0
        while at < len(self.ids) and self.ids[at] > op["id"]:
            at += 1
        self.ids.insert(at, op["id"])
        self.values.insert(at, op["value"])
        self.clock = max(self.clock, op["id"][0])

    def read(self) -> Json:
        return "".join(value for value in self.values if value)


class OrSet:
    def __init__(self, node: str) -> None:
        self.node = node
        self.adds = 0
        self.tags: dict[str, set[str]] = {}

    def prepare(self, edit: Json) -> Json:
        if edit["type"] == "remove":
            return {**edit, "tags": sorted(self.tags[edit["value"]])}
        self.adds += 1
        return {**edit, "id": f"{self.adds}@{self.node}"}

    def apply(self, op: Json) -> None:
        tags = self.tags.setdefault(op["value"], set())
        if op["type"] == "add":
            tags.add(op["id"])
        else:
            tags.difference_update(op["tags"])

    def read(self) -> Json:
        return [value for value, tags in self.tags.items() if tags]


class Counter:
    def __init__(self, node: str) -> None:
        self.sum = 0

    def prepare(self, edit: Json) -> Json:
        return edit

    def apply(self, op: Json) -> None:
        self.sum += op["by"] if op["type"] == "increment" else -op["by"]

    def read(self) -> Json:
        return self.sum


DATATYPES: dict[str, Any] = {"rga": Rga, "list": Rga, "orset": OrSet, "counter": Counter}
replicas: dict[str, Any] = {}


def answer(request: Json) -> Json:
    if request["call"] == "reset":
        replicas.clear()
        replicas.update({node: DATATYPES[request["datatype"]](node) for node in request["nodes"]})
        return {}
    replica = replicas[request["node"]]
    if request["call"] == "edit":
        op = replica.prepare(request["edit"])
        replica.apply(op)
        return {"message": op, "ops": [op]}  # Only `rga` needs `ops`.
    if request["call"] == "deliver":
        replica.apply(request["message"])
        return {}
    return {"value": replica.read()}


if __name__ == "__main__":
    for line in sys.stdin.buffer:
        try:
            reply = answer(json.loads(line))
        except Exception as error:
            reply = {"error": repr(error)}
        print(json.dumps(reply), flush=True)
