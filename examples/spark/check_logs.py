"""Checks a log of many documents on Spark, with the verdict that `crdtcheck check` would give.

    spark-submit check_logs.py logs/ --partitions 200 -o report.json

Documents are independent. `crdtcheck split` turns the logs into lines keyed by document, Spark
groups the lines by key, `crdtcheck check` judges each partition, and `crdtcheck merge-reports`
makes one report of theirs. The logs, the settings and the binary must be at the same paths on the
driver and on every executor.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import traceback
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pyspark import SparkConf, SparkContext

# A line's partition, and the text that sorts it into the order of reading.
Key = tuple[int, bytes]
Json = dict[str, Any]

EVERY_PARTITION = b"*"
# The flags that `crdtcheck split` and `crdtcheck check` share. The job only passes them on.
OPTIONS = ["datatype", "local-delivery", "order", "allow", "warn", "deny", "file-order"]
OPTIONS += ["root", "field", "event", "decode", "prefix"]
SWITCHES = ["partial", "skip-other-lines", "node-from-file", "located"]


class UnusableError(Exception):
    """The command line or a file cannot be used."""


def plan(binary: str, paths: list[str], flags: list[str]) -> list[Json]:
    """The groups of files that can be read independently. It also finds a mistyped flag early."""
    run = subprocess.run([binary, "split", "--plan", *flags, "--", *paths], capture_output=True)
    if run.returncode != 0:
        raise UnusableError(run.stderr.decode(errors="replace").removeprefix("error: ").rstrip())
    return [json.loads(line) for line in run.stdout.splitlines()]


def split(command: list[str], index: int, task: Json, parts: int) -> Iterator[tuple[Key, bytes]]:
    """Sends a task's lines to their partitions, and its remarks to one more."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as said:
        own, remarks = Path(folder, "task"), Path(folder, "remarks")
        own.write_text(json.dumps(task))
        command = [*command, "--tasks", str(own), "--remarks", str(remarks)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=said) as process:
            assert process.stdout
            for line in process.stdout:
                key, order, _ = line.split(b"\t", 2)
                wanted = range(parts) if key == EVERY_PARTITION else [zlib.crc32(key) % parts]
                yield from (((partition, order), line) for partition in wanted)
        # Bad input is among the remarks, and Spark should not retry it.
        if process.returncode not in (0, 2) or not remarks.exists():
            said.seek(0)
            raise failure(command, process.returncode, said.read())
        yield (parts, b"%012d" % index), remarks.read_bytes()


def check(command: list[str], lines: Iterable[bytes]) -> bytes:
    """Unlike `RDD.pipe`, this takes exit 1 and 2 for the answers that they are."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as said:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=said)
        assert process.stdin
        try:
            # crdtcheck stops reading at the first line that it cannot use.
            with contextlib.suppress(BrokenPipeError), process.stdin as pipe:
                pipe.writelines(lines)
        finally:
            code = process.wait()
        if code not in (0, 1, 2) or output.tell() == 0:
            said.seek(0)
            raise failure(command, code, said.read())
        output.seek(0)
        return output.read()


def failure(command: list[str], code: int, said: bytes) -> RuntimeError:
    why = said.decode(errors="replace")
    return RuntimeError(f"{' '.join(command)} ended with code {code} and no answer: {why}")


def holds_no_events(report: bytes) -> bool:
    errors = json.loads(report).get("errors", [])
    return any(error["message"].startswith("the input holds no events") for error in errors)


def judge(
    spark: SparkContext,
    binary: str,
    tasks: list[Json],
    flags: list[str],
    parts: int,
    limit: list[str],
) -> tuple[list[bytes], bytes]:
    """The report of each partition that has events, and the remarks of all tasks."""
    # An executor works in another folder, where it would not find the driver's settings.
    config = tasks[0]["config"]
    flags = [*flags, "--jobs=1", f"--config={config}" if config else "--no-config"]
    splitter = [binary, "split", *flags]
    checker = [binary, "check", "--from-split", "-", "--format=json", *flags, *limit]

    def answer(index: int, items: Iterable[tuple[Key, bytes]]) -> Iterator[bytes]:
        lines = (line for _, line in items)
        yield b"".join(lines) if index == parts else check(checker, lines)

    numbered = spark.parallelize(list(enumerate(tasks)), len(tasks))
    lines = numbered.flatMap(lambda task: split(splitter, task[0], task[1], parts))
    grouped = lines.repartitionAndSortWithinPartitions(parts + 1, lambda key: key[0])
    *reports, remarks = grouped.mapPartitionsWithIndex(answer).collect()
    # A partition may get no events, but the whole run must have some.
    return [report for report in reports if not holds_no_events(report)] or reports[:1], remarks


def merge(binary: str, reports: list[bytes], remarks: bytes, flags: list[str]) -> int:
    with tempfile.NamedTemporaryFile() as file:
        file.write(remarks)
        file.flush()
        command = [binary, "merge-reports", "-", "--remarks", file.name, *flags]
        return subprocess.run(command, input=b"".join(reports)).returncode


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("paths", nargs="+", metavar="PATH", help="files or folders")
    parser.add_argument("--crdtcheck", default="crdtcheck", metavar="BINARY")
    parser.add_argument("--partitions", type=int, metavar="N", help="default: Spark's parallelism")
    flags = parser.add_argument_group("as for `crdtcheck check`")
    for name in OPTIONS:
        as_word = f"--{name}={{}}".format
        flags.add_argument(f"--{name}", dest="flags", action="append", type=as_word, metavar="X")
    for name in SWITCHES:
        flags.add_argument(f"--{name}", dest="flags", action="append_const", const=f"--{name}")
    flags.add_argument("--config", metavar="FILE")
    flags.add_argument("--no-config", action="store_true")
    flags.add_argument("--format")
    flags.add_argument("--output", "-o", metavar="FILE")
    flags.add_argument("--max-findings", metavar="N")
    parser.set_defaults(flags=[])
    args = parser.parse_args()
    if args.partitions is not None and args.partitions < 1:
        parser.error("--partitions must be at least 1")
    if "-" in args.paths:
        parser.error("the executors cannot read the driver's standard input")
    return args


def main() -> int:
    args = arguments()

    def given(*names: str) -> list[str]:
        values = ((name, vars(args)[name.replace("-", "_")]) for name in names)
        return [f"--{name}" if it is True else f"--{name}={it}" for name, it in values if it]

    binary = os.path.abspath(args.crdtcheck) if os.sep in args.crdtcheck else args.crdtcheck
    tasks = plan(binary, args.paths, args.flags + given("config", "no-config"))
    inputs = [file["path"] for task in tasks for file in task["files"]] + [tasks[0]["config"]]
    output = Path(args.output or "-")
    if output.exists() and any(map(output.samefile, filter(None, inputs))):
        raise UnusableError(f"{output}: this is one of the inputs; write the output elsewhere")

    spark = SparkContext.getOrCreate(SparkConf().setAppName("crdtcheck"))
    parts = args.partitions or spark.defaultParallelism
    reports, remarks = judge(spark, binary, tasks, args.flags, parts, given("max-findings"))
    return merge(binary, reports, remarks, given("max-findings", "format", "output"))


if __name__ == "__main__":
    # Python's own exit code for a failure is 1, which would read as a violation.
    try:
        sys.exit(main())
    except (UnusableError, OSError) as cause:
        print(f"error: {cause}", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    sys.exit(2)
