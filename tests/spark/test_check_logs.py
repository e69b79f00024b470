"""Holds the Spark job to one process of crdtcheck, on Spark in local mode."""

import gzip
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from pyspark import SparkContext, cloudpickle

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "examples/spark"))

import check_logs  # noqa: E402

BINARY = os.path.abspath(os.environ.get("CRDTCHECK", ROOT / "target/debug/crdtcheck"))
HEADER = {"format": "crdt-trace/1", "local_delivery": "implicit"}
os.environ.update(
    SPARK_LOCAL_IP="127.0.0.1",
    PYSPARK_PYTHON=sys.executable,
    PYSPARK_SUBMIT_ARGS="--master local[2] --conf spark.ui.enabled=false "
    "--conf spark.driver.host=127.0.0.1 --conf spark.driver.bindAddress=127.0.0.1 "
    "--conf spark.ui.showConsoleProgress=false --conf spark.log.level=ERROR pyspark-shell",
)


def sent(node, number, **rest):
    return {"node": node, "event": "broadcast", "id": number, "op": {"type": "increment"}, **rest}


def applied(node, number, **rest):
    return {"node": node, "event": "deliver", "id": number, **rest}


def lines(*records):
    return b"".join(json.dumps(record).encode() + b"\n" for record in records)


def essence(report):
    """All that must not depend on how the log is divided."""
    findings = sorted(report.get("findings", []), key=lambda found: json.dumps(found))
    same = ("verdict", "counts", "rules", "lagging", "nodes", "warnings", "errors")
    return {"findings": findings, **{key: report.get(key) for key in same}}


class Logs(unittest.TestCase):
    maxDiff = None

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)

    def crdtcheck(self, *words, text=None):
        run = subprocess.run([BINARY, *words, "--format=json"], input=text, capture_output=True)
        return json.loads(run.stdout)


class OnSpark(Logs):
    """These share one Spark, since starting it takes longer than they do."""

    @classmethod
    def setUpClass(cls):
        cloudpickle.register_pickle_by_value(check_logs)
        cls.spark = cls.enterClassContext(SparkContext())

    def job(self, *flags):
        tasks = check_logs.plan(BINARY, [str(self.folder)], list(flags))
        reports, remarks = check_logs.judge(self.spark, BINARY, tasks, list(flags), 4, [])
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(remarks)
            words = ["merge-reports", "-", "--remarks", file.name]
            return self.crdtcheck(*words, text=b"".join(reports))

    def agrees(self, verdict, *flags):
        report = self.job(*flags)
        self.assertEqual(essence(report), essence(self.crdtcheck("check", self.folder, *flags)))
        self.assertEqual(report["verdict"], verdict)
        return report

    def test_shipped_traces_shuffled_into_rotated_logs_give_the_same_findings(self):
        docs = {}
        for path in sorted(ROOT.glob("traces/*/*.jsonl")):
            records = [json.loads(line) for line in path.read_text().splitlines()]
            header = next((it for it in records if "format" in it), {})
            if header.get("datatype") in ("list", "opaque") or "order" in header:
                continue
            events = docs[f"{path.parent.name}/{path.stem}"] = []
            for event in (it for it in records if "event" in it):
                events.append(event)
                if event["event"] == "broadcast" and header.get("local_delivery") == "implicit":
                    events.append(applied(event["node"], event["id"]))
        turns = [doc for doc, events in docs.items() for _ in events]
        random.Random(1).shuffle(turns)
        events = [{**docs[doc].pop(0), "doc": doc} for doc in turns]
        names = ["a.log.10.gz", "a.log.2.gz", "a.log.1", "a.log"]
        size = len(events) // len(names) + 1
        self.write({name: lines(*events[at * size :][:size]) for at, name in enumerate(names)})
        report = self.agrees("violated")
        self.assertGreater(len({found["rule"] for found in report["findings"]}), 7)

    def test_spellings_of_a_document_meet_and_a_header_in_the_last_file_holds_for_all(self):
        docs = [
            (1, "1"),
            (2.0, 2),
            (-3, "-3"),
            (2**64 - 1, str(2**64 - 1)),
            ("é", "é"),
            (None,) * 2,
        ]
        theirs = lines(*(applied("b", 1, doc=doc) for _, doc in docs[:-1]), applied("b", 1))
        self.write(
            {
                "a.log": b"\xef\xbb\xbf" + lines(*(sent("a", 1, doc=doc) for doc, _ in docs)),
                # Writers that forget the line end put several documents on one line.
                "b.log": theirs.replace(b"\\u00e9", "é".encode()).replace(b"\n", b"", 3),
                "c.log": b"\r\n" + lines(HEADER).replace(b"\n", b"\r\n"),
            }
        )
        self.assertEqual(self.agrees("converged")["counts"]["docs"], 6)

    def test_partitions_without_events_are_no_error_and_their_skipped_lines_count(self):
        notes = [{"node": "a", "event": "note", "text": "", "doc": doc} for doc in range(9)]
        others = [{"event": "login", "doc": doc} for doc in range(9)]
        stamped = sent("a", 1, doc="only", **HEADER)
        self.write({"a.log": lines(stamped, *notes, *others) + b'INFO up\n{"node":"a","event\n'})
        report = self.agrees("converged", "--skip-other-lines")
        self.assertEqual((report["counts"]["skipped_lines"], len(report["warnings"])), (11, 1))

    def test_a_cut_last_line_excuses_every_document_of_its_file_and_no_other(self):
        cut = lines(*(sent("a", 1, doc=doc) for doc in range(8))) + b'{"doc":7,"node":"a","ev'
        self.write({"a-10:30:00.log": cut, "b.log": lines(sent("b", 1, doc="whole")).strip()})
        counts = self.agrees("violated")["counts"]
        self.assertEqual((counts["errors"], counts["warnings"]), (1, 8))

    def test_an_unreadable_line_is_an_error_at_its_place(self):
        good = lines(HEADER, *(sent("a", 1, doc=doc) for doc in range(8)))
        for bad in (b'{"node":"a","ev\n', b'{"node":"\xff","event":"restart","doc":5}\n'):
            self.write({"a.log": good + bad + lines(applied("b", 1, doc=1))})
            report, alone = self.job(), self.crdtcheck("check", self.folder)
            self.assertEqual((report["verdict"], report["errors"]), ("error", alone["errors"]))
            self.assertEqual(report["errors"][0]["line"], 10)

    def test_every_form_of_file_is_read_and_stamps_order_the_files(self):
        def hour(number):
            read = {"node": "a", "event": "read", "value": number + 1}
            events = [sent("a", number), read]
            return [{**it, "doc": doc, "time": 1.7e9 + number} for doc in "xyz" for it in events]

        pieces = b"".join(
            b"2023-11-14T22:13:23Z stdout %s %s\n" % piece
            for line in lines(*hour(3)).splitlines()
            for piece in [(b"P", line[:9]), (b"F", line[9:])]
        )
        self.write(
            {
                "a.log.1": json.dumps([HEADER, *hour(0)], indent=2).encode(),
                "a.log.2": lines(*hour(1)).decode().encode("utf-16"),
                "a.log.3.gz": b"".join(b"a-1  | " + it for it in lines(*hour(2)).splitlines(True)),
                "a.log": pieces,
            }
        )
        self.assertEqual(self.agrees("converged")["counts"]["events"], 24)

    def test_a_truncated_archive_is_an_error_even_when_lines_may_be_skipped(self):
        self.write({"a.log": lines(HEADER, sent("a", 1)), "b": gzip.compress(lines(HEADER))[:-5]})
        report = self.job("--skip-other-lines")
        self.assertEqual([Path(error["file"]).name for error in report["errors"]], ["b"])
        self.assertEqual(report["verdict"], "error")

    def test_a_log_of_notes_alone_is_no_pass(self):
        self.write({"a.log": lines(HEADER, {"node": "a", "event": "note", "text": ""})})
        self.assertTrue(check_logs.holds_no_events(json.dumps(self.job())))


class CommandLine(Logs):
    def job(self, *words):
        command = [sys.executable, check_logs.__file__, "--crdtcheck", BINARY, *words]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True)

    def test_flags_reach_the_checker_and_its_exit_code_is_the_jobs(self):
        events = [sent("a", 1, room=1), applied("b", 9, room=2)]
        settings = b"root = '/crdt'\nlocal_delivery = 'implicit'"
        log = lines(*({"crdt": event} for event in events))
        self.write({"logs/a.log": log, "crdtcheck.toml": settings})
        flags = ["--field", "doc=/room", "--deny", "eventual_delivery"]
        run = self.job("logs", "--partitions", "3", *flags, "-o", "report.json")
        self.assertEqual(run.returncode, 1, run.stderr)
        self.assertIn("delivery_has_a_cause", run.stdout)
        report = json.loads((self.folder / "report.json").read_text())
        self.assertEqual(
            [(it["file"], it["line"]) for it in report["findings"]], [("logs/a.log", 2)]
        )
        self.assertEqual(report["rules"]["eventual_delivery"], "holds")

    def test_what_cannot_be_used_gives_exit_2_and_damages_nothing(self):
        self.write({"a.log": lines(sent("a", 1))})
        for words, cause in [
            (["missing"], "No such file"),
            (["a.log", "--datatype", "tree"], "tree"),
            (["a.log", "--root", "fields"], "starts with a slash"),
            (["-"], "standard input"),
            (["a.log", "--crdtcheck", "./missing"], "missing"),
            (["a.log", "-o", "a.log"], "one of the inputs"),
        ]:
            run = self.job(*words)
            self.assertEqual(run.returncode, 2, words)
            self.assertIn(cause, run.stderr)
        self.assertEqual((self.folder / "a.log").read_bytes(), lines(sent("a", 1)))

    def test_the_job_takes_every_input_flag_of_the_binary(self):
        def flags(text):
            return set(re.findall(r"^ +(?:-\w, )?(--[a-z-]+)", text, re.MULTILINE))

        theirs = subprocess.run([BINARY, "split", "--help"], capture_output=True, text=True).stdout
        own = {"--plan", "--tasks", "--remarks", "--from-split", "--jobs"}
        self.assertEqual(flags(theirs) - flags(self.job("--help").stdout), own)
