"""What the monitor costs, beside pycrdt without it. docs/recording-costs.md explains it.

PYTHONPATH=recorders/python/src python3 recorders/python/bench.py
"""

import asyncio
import random
import time
from typing import Any

from crdtcheck_recorders.pycrdt import record
from pycrdt import Doc, Text

KEYS = 50_000
TURN = 250


async def main() -> None:
    docs: list[Doc[Any]] = [Doc(), Doc()]
    texts = [doc.get("text", type=Text) for doc in docs]
    lines: list[str] = []
    recording = record(docs[1], node="alice", doc="notes", write=lines.append)
    chance, seconds = random.Random(1), [0.0, 0.0]
    for start in range(0, KEYS, TURN):
        cursors = [chance.randrange(start + 1) for _ in range(TURN // 25)]
        for which in chance.sample([0, 1], 2):
            before = time.process_time()
            for key in range(TURN):
                texts[which].insert(cursors[key // 25] + key % 25, "x")
            await asyncio.sleep(0)
            seconds[which] += time.process_time() - before
    before = time.process_time()
    recording.read()
    state = time.process_time() - before
    print(f"pycrdt alone: {seconds[0] / KEYS * 1e6:.1f} µs a key")
    print(f"with the monitor: {(seconds[1] + state) / seconds[0]:.2f}×")
    print(f"{len(''.join(lines)) / KEYS:.3f} bytes a key, {state * 1000:.1f} ms for a state")


asyncio.run(main())
