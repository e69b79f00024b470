"""What docs/found.md says of pycrdt, shown with the library alone."""

from typing import Any

from pycrdt import Doc, Text

writer: Doc[Any] = Doc()
reader: Doc[Any] = Doc()
written, read = writer.get("text", type=Text), reader.get("text", type=Text)
updates: list[bytes] = []
subscription = writer.observe(lambda event: updates.append(event.update))
for index, letter in [(0, "a"), (1, "b"), (1, "c"), (0, "d")]:
    written.insert(index, letter)
for number in [0, 2, 3, 1]:
    reader.apply_update(updates[number])
print(f"same updates: {written} and {read}")
assert str(written) != str(read)
