"""When the Python recorder logs. python.test.js holds what it logs to the Yjs recorder."""

import asyncio
import json
import unittest

from crdtcheck_recorders.pycrdt import record
from pycrdt import Doc, Map, Text


class Monitor(unittest.IsolatedAsyncioTestCase):
    def start(self, **options):
        self.doc, self.events = Doc(client_id=7), []
        self.text = self.doc.get("text", type=Text)
        write = lambda line: self.events.append(json.loads(line))  # noqa: E731
        recording = record(self.doc, **{"node": "a", "write": write, "quiet": 0.01} | options)
        self.addCleanup(recording.stop)
        return recording

    async def logged(self, count):
        async with asyncio.timeout(60):
            while len(self.events) < count:
                await asyncio.sleep(0.005)

    async def test_a_state_is_logged_after_each_burst_and_not_in_between(self):
        self.start(doc="notes")
        for count in (1, 2, 3):
            for _ in range(50):
                self.text.insert(0, "x")
            await self.logged(count)
            await asyncio.sleep(0.05)
            self.assertEqual(len(self.events), count)
        self.assertEqual(len({event["version"] for event in self.events}), 3)
        self.assertEqual((self.events[0]["doc"], self.events[0]["edits_as"]), ("notes", 7))

    async def test_a_deletion_alone_is_a_change(self):
        recording = self.start()
        self.text.insert(0, "x")
        recording.read()
        del self.text[0]
        await self.logged(2)
        self.assertEqual(self.events[1]["digest"], {})

    async def test_a_document_that_is_never_quiet_is_logged_all_the_same(self):
        self.start(quiet=1000, interval=0.02)
        async with asyncio.timeout(60):
            while len(self.events) < 2:
                self.text.insert(0, "x")
                await asyncio.sleep(0.001)

    async def test_an_open_transaction_is_waited_for(self):
        recording = self.start()
        async with self.doc.transaction():
            self.text.insert(0, "x")
            recording.read()
            await asyncio.sleep(0.05)
            self.assertEqual(self.events, [])
        await self.logged(1)

    async def test_reading_gives_no_type_to_a_root(self):
        recording, other = self.start(), Doc({"map": Map({"key": 1})})
        self.doc.apply_update(other.get_update())
        recording.read()
        self.assertIn("key", self.events[0]["digest"]["map"])
        self.assertIsNone(self.doc["map"])

    async def test_stop_logs_what_is_owed_and_then_nothing(self):
        recording = self.start()
        self.text.insert(0, "x")
        recording.stop()
        self.text.insert(0, "y")
        recording.read()
        await asyncio.sleep(0.05)
        self.assertEqual(len(self.events), 1)

    async def test_no_failure_reaches_the_application(self):
        def fail(error):
            self.events.append(error)
            raise OSError("disk full")

        recording = self.start(write=fail, on_error=fail)
        recording.read()
        self.text.insert(0, "x")
        self.assertIsInstance(self.events[1], OSError)

    def test_a_recording_from_outside_a_loop_goes_on_inside_one(self):
        self.start()
        self.text.insert(0, "x")

        async def later():
            self.text.insert(0, "y")
            await self.logged(1)

        asyncio.run(later())

    def test_the_full_mode_is_refused(self):
        with self.assertRaisesRegex(ValueError, "monitor"):
            self.start(mode="full")
