"""pycrdt, the Python binding of yrs: its text as `list`, and its map.

crdtcheck test --datatype list --network any -- python3 examples/adapters/pycrdt_adapter.py
"""

import json
import sys
from typing import Any

from pycrdt import Doc, Map, Text, merge_updates

Json = Any


class Replica:
    def __init__(self, datatype: str, client_id: int) -> None:
        self.datatype = datatype
        self.doc: Doc[Any] = Doc(client_id=client_id)
        self.text = self.doc.get("text", type=Text)
        self.map: Map[str] = self.doc.get("map", type=Map)

    def edit(self, edits: list[Json]) -> str:
        updates: list[bytes] = []
        subscription = self.doc.observe(lambda event: updates.append(event.update))
        with self.doc.transaction():
            for edit in edits:
                self.change(edit)
        self.doc.unobserve(subscription)
        return updates[0].hex()

    def change(self, edit: Json) -> None:
        if edit["type"] == "set":
            self.map[edit["key"]] = edit["value"]
        elif edit["type"] == "unset":
            del self.map[edit["key"]]
        elif edit["type"] == "insert":
            self.text.insert(self.offset(edit["index"]), edit["value"])
        else:
            end = edit["index"] + edit.get("length", 1)
            del self.text[self.offset(edit["index"]) : self.offset(end)]

    def offset(self, index: int) -> int:
        """The protocol counts code points, and pycrdt bytes."""
        return len(str(self.text)[:index].encode())

    def apply(self, updates: list[str]) -> None:
        parts = [bytes.fromhex(update) for update in updates]
        self.doc.apply_update(merge_updates(*parts) if len(parts) > 1 else parts[0])

    def read(self) -> Json:
        return self.map.to_py() if self.datatype == "map" else str(self.text)


replicas: dict[str, Replica] = {}


def answer(request: Json) -> Json:
    call = request["call"]
    if call == "reset":
        if request["datatype"] not in ("list", "map"):
            raise ValueError("this adapter has list and map")
        replicas.clear()
        for client_id, node in enumerate(request["nodes"], 1):
            replicas[node] = Replica(request["datatype"], client_id)
        return {"features": ["snapshots", "batches", "transactions", "ranges"]}
    replica = replicas[request["node"]]
    if call == "edit":
        return {"message": replica.edit(request.get("edits") or [request["edit"]])}
    if call == "read":
        return {"value": replica.read()}
    if call == "snapshot":
        return {"state": replica.doc.get_update().hex()}
    if call == "restart":
        # A new session has a new client id.
        replica = Replica(replica.datatype, replica.doc.client_id + 10)
        replicas[request["node"]] = replica
    replica.apply(request.get("messages") or [request.get("message") or request["state"]])
    return {}


if __name__ == "__main__":
    for line in sys.stdin.buffer:
        try:
            reply = answer(json.loads(line))
        except Exception as error:
            reply = {"error": repr(error)}
        print(json.dumps(reply), flush=True)
