"""An adapter to start from. Put your implementation in place of the one below.

It reads one JSON request a line and writes one reply a line. Logs belong on standard error.
The protocol is in crdtcheck's docs/adapters.md.

    crdtcheck test --datatype DATATYPE -- python3 adapter.py
"""

import json
import sys
from typing import Any

Json = Any

# What else the implementation can do, once `answer` handles it: "snapshots", "restarts",
# "batches", "transactions", "ranges" and "collect".
FEATURES: list[str] = []
DATATYPES: dict[str, Any] = {}


# For rga, list:
class Sequence:
    """An RGA. An element's id is [counter, node]."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.clock = 0
        self.ids: list[Json] = []
        self.values: list[str | None] = []  # None is a tombstone.

    def edit(self, edit: Json) -> Json:
        visible = [id for id, value in zip(self.ids, self.values, strict=True) if value]
        index = edit["index"]
        if edit["type"] == "delete":
            op = {"type": "delete", "target": visible[index]}
        else:
            after = visible[index - 1] if index else None
            id = [self.clock + 1, self.node]
            op = {"type": "insert", "id": id, "after": after, "value": edit["value"]}
        self.deliver(op)
        return {"message": op, "ops": [op]}  # Only `rga` needs `ops`.

    def deliver(self, op: Json) -> None:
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


DATATYPES.update(rga=Sequence, list=Sequence)


# For orset:
class OrSet:
    """A remove takes the tags of the adds that it has seen."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.adds = 0
        self.tags: dict[str, set[str]] = {}

    def edit(self, edit: Json) -> Json:
        if edit["type"] == "remove":
            op = {**edit, "tags": sorted(self.tags[edit["value"]])}
        else:
            self.adds += 1
            op = {**edit, "tag": f"{self.adds}@{self.node}"}
        self.deliver(op)
        return {"message": op}

    def deliver(self, op: Json) -> None:
        tags = self.tags.setdefault(op["value"], set())
        if op["type"] == "add":
            tags.add(op["tag"])
        else:
            tags.difference_update(op["tags"])

    def read(self) -> Json:
        return [value for value, tags in self.tags.items() if tags]


DATATYPES.update(orset=OrSet)


# For counter:
class Counter:
    def __init__(self, node: str) -> None:
        self.sum = 0

    def edit(self, edit: Json) -> Json:
        self.deliver(edit)
        return {"message": edit}

    def deliver(self, op: Json) -> None:
        self.sum += op["by"] if op["type"] == "increment" else -op["by"]

    def read(self) -> Json:
        return self.sum


DATATYPES.update(counter=Counter)


# For map:
class Map:
    """Of the writes of a key, the one with the greatest stamp wins."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.clock = 0
        self.winners: dict[str, Json] = {}

    def edit(self, edit: Json) -> Json:
        op = {**edit, "stamp": [self.clock + 1, self.node]}
        self.deliver(op)
        return {"message": op, "stamp": op["stamp"]}  # Leave `stamp` out if you have none.

    def deliver(self, op: Json) -> None:
        self.clock = max(self.clock, op["stamp"][0])
        winner = self.winners.get(op["key"])
        if winner is None or op["stamp"] > winner["stamp"]:
            self.winners[op["key"]] = op

    def read(self) -> Json:
        return {key: op["value"] for key, op in self.winners.items() if op["type"] == "set"}


DATATYPES.update(map=Map)


# For register:
class Register:
    """The write with the greatest stamp wins."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.winner: Json = {"value": None, "stamp": [0, ""]}

    def edit(self, edit: Json) -> Json:
        self.winner = {**edit, "stamp": [self.winner["stamp"][0] + 1, self.node]}
        return {"message": self.winner, "stamp": self.winner["stamp"]}  # `stamp` is optional.

    def deliver(self, op: Json) -> None:
        if op["stamp"] > self.winner["stamp"]:
            self.winner = op

    def read(self) -> Json:
        return self.winner["value"]


DATATYPES.update(register=Register)


# For opaque:
class HighScores:
    """Any CRDT will do. Choose an edit and its arguments from the numbers, modulo the choices."""

    def __init__(self, node: str) -> None:
        self.scores = [0, 0, 0]

    def edit(self, edit: Json) -> Json:
        player, score = edit["numbers"][0] % len(self.scores), edit["numbers"][1] % 100
        if score <= self.scores[player]:
            return {"skip": True}
        self.deliver([player, score])
        return {"message": [player, score], "describe": f"scores {score} for player {player}"}

    def deliver(self, op: Json) -> None:
        player, score = op
        self.scores[player] = max(self.scores[player], score)

    def read(self) -> Json:
        return self.scores  # Equal states must give equal JSON.


DATATYPES.update(opaque=HighScores)


# For all:
replicas: dict[str, Any] = {}


def answer(request: Json) -> Json:
    if request["call"] == "reset":
        replicas.clear()
        replicas.update({node: DATATYPES[request["datatype"]](node) for node in request["nodes"]})
        return {"features": FEATURES}
    replica = replicas[request["node"]]
    if request["call"] == "edit":
        return replica.edit(request["edit"])
    if request["call"] == "deliver":
        replica.deliver(request["message"])
        return {}
    if request["call"] == "read":
        return {"value": replica.read()}
    raise NotImplementedError(request["call"])


if __name__ == "__main__":
    for line in sys.stdin.buffer:
        try:
            reply = answer(json.loads(line))
        except Exception as error:
            reply = {"error": repr(error)}
        print(json.dumps(reply), flush=True)
