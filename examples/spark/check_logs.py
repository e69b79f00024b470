"""Checks a log of many documents on Spark, with the verdict that `crdtcheck check` would give.

    spark-submit check_logs.py logs/ --partitions 200 -o report.json

Documents are independent, so the job groups lines by `doc`, pipes each partition through
`crdtcheck check --located -` and hands the reports to `crdtcheck merge-reports`. The logs and the
binary must be at the same paths on the driver and on every executor.
"""

import argparse
import contextlib
import gzip
import json
import os
import re
import subprocess
import sys
import tempfile
import traceback
import zlib
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from pyspark import RDD, SparkConf, SparkContext

# Partition, file, line, and record within the line. Sorting by it keeps each node's order.
Key = tuple[int, int, int, int]
# A located line, and whether every partition has a copy of it.
Line = tuple[bytes, bool]
Report = dict[str, Any]

BEFORE_ALL_FILES = -1
HEADER_FIELDS = ("format", "datatype", "local_delivery", "order")
LOG_EXTENSIONS = (".log", ".json", ".jsonl", ".ndjson", ".txt", ".out", ".trace")
# How zstd, gzip within gzip, other archives and UTF-16 start.
OTHER_FORMS = rb"\x28\xb5|[P-_]\*M\x18|\x1f\x8b|PK\x03|\xfd7z|BZh|\xff\xfe|\xfe\xff|.\0.\0|\0.\0."
# The flags of `crdtcheck check` that mean the same for a partition as for the whole log.
CHECK_OPTIONS = ("datatype", "local-delivery", "order", "allow", "warn", "deny", "field", "event")
CHECK_SWITCHES = ("partial", "skip-other-lines")


class UnusableError(Exception):
    """The command line or a file cannot be used."""


def log_files(paths: list[str]) -> list[str]:
    """The files in the order of `crdtcheck check`: by natural name, rotated logs oldest first."""
    found: dict[str, str] = {}

    def collect(path: str) -> None:
        if not os.path.exists(path):
            raise UnusableError(f"{path}: there is no such file or folder")
        if os.path.realpath(path) in found:
            return
        found[os.path.realpath(path)] = path
        names = os.listdir(path) if os.path.isdir(path) else []
        for name in sorted(names, key=lambda name: (natural(name), name)):
            entry = Path(path, name)
            is_special = entry.exists() and not entry.is_file() and not entry.is_dir()
            if not (is_special or name.startswith(".") or name == "crdtcheck.toml"):
                collect(os.path.join(path, name))

    for path in paths:
        collect(path)
    files = {
        path: Path(re.sub(r"\.(gz|zstd?)$", "", path))
        for path in found.values()
        if not os.path.isdir(path)
    }
    present = set(files.values())
    families: dict[Path, list[tuple[Any, str]]] = {}
    for path, plain in files.items():
        current, age = rotation(plain, present)
        families.setdefault(current, []).append((age, path))
    return [path for logs in families.values() for _, path in sorted(logs, key=lambda log: log[0])]


def natural(name: str) -> list[tuple[str, int]]:
    """A sort key under which `a2` comes before `a10`."""
    parts = re.findall(r"([0-9]+)|(.)", name, re.DOTALL)
    return [("0", int(digits)) if digits else (letter, 0) for digits, letter in parts]


def rotation(path: Path, present: set[Path]) -> tuple[Path, Any]:
    """The log that `path` was rotated from, and a key that sorts the oldest first."""
    for split in re.finditer(r"(?<=.)[.-](?=[0-9][0-9_.T-]*$)", path.name):
        current, stamp = path.parent / path.name[: split.start()], path.name[split.end() :]
        # `node.1` and `node.2` are two logs, unless `node` stands beside them.
        if current.name.lower().endswith(LOG_EXTENSIONS) or current in present:
            is_count = split[0] == "." and re.fullmatch(r"0|[1-9][0-9]{0,3}", stamp)
            return current, (1, -int(stamp)) if is_count else (0, natural(stamp))
    return path, (2, 0)


def read_lines(path: str) -> Iterator[str]:
    """Spark's own readers would lose line numbers, bad bytes, and whether the last line ended."""
    with open(path, "rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        head = stream.peek(4)[:4]
        if re.match(OTHER_FORMS, head) and any(head):
            raise UnusableError("the job reads only UTF-8 text, plain or gzipped")
        for line in stream:
            yield line.decode(errors="surrogateescape")


def records(line: str, decoder: json.JSONDecoder) -> Iterator[tuple[str, dict[str, Any] | None]]:
    """The JSON objects on a line with their text, then whatever else is left of it."""
    while line := line.lstrip(" \t\r\n\ufeff"):
        try:
            record, end = decoder.raw_decode(line)
        except (ValueError, ArithmeticError, RecursionError):
            record = None
        if not isinstance(record, dict):
            yield line.removesuffix("\n"), None
            return
        yield line[:end], record
        line = line[end:]


def partition_of(doc: object, partitions: int) -> int:
    """`1`, `1.0` and `"1"` are one document. What is no name at all is for crdtcheck to refuse."""
    if isinstance(doc, Decimal) and doc.copy_abs() < 2**64:
        doc = str(int(doc))
    if not isinstance(doc, str):
        return 0
    return zlib.crc32(re.sub("[\ud800-\udfff]", "\ufffd", doc).encode()) % partitions


def header_in(record: dict[str, Any]) -> str | None:
    """The header that a record is, or that it is stamped with."""
    if not str(record.get("format")).startswith("crdt-"):
        return None
    return json.dumps({key: record[key] for key in HEADER_FIELDS if key in record}, default=str)


def is_whole_document(text: str, record: dict[str, Any] | None) -> bool:
    if record is None:
        return bool(re.match(r'[\[{]\s*$|\[\s*\{|\{.*"(events"\s*:\s*\[|nodes"\s*:\s*\{)', text))
    return isinstance(record.get("events"), list) or isinstance(record.get("nodes"), dict)


def route(index: int, name: str, path: str, partitions: int) -> Iterator[tuple[Key, Line]]:
    """Sends each line of a file to its partition. No line is dropped, however unreadable."""
    # crdtcheck would take a leading bracket for the start of JSON.
    prefix = os.fsencode(re.sub(r"^(?=[\[{\s])", "./", name)) + b"\0"
    decoder = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal)
    headers: set[str] = set()
    events = 0
    for number, line in enumerate(read_lines(path), 1):
        for nth, (text, record) in enumerate(records(line, decoder)):
            is_cut = record is None and not line.endswith("\n")
            if events < 3 and not (is_cut and text == "{") and is_whole_document(text, record):
                raise UnusableError("the job reads only JSON Lines, with one event on each line")
            place = prefix + f"{number}{'$' if is_cut else ''}:".encode()
            located = place + text.encode(errors="surrogateescape")
            header = header_in(record) if record else None
            if header and header not in headers:
                headers.add(header)
                # As in one process, those at the top of a file hold before any event is read.
                order = (index, number, -1) if events else (BEFORE_ALL_FILES, index, number)
                for partition in range(partitions):
                    yield (partition, *order), (place + header.encode(), True)
            if is_cut and text[0] in "{\0":
                # The cut excuses a missing local delivery in any document of this file.
                for partition in range(partitions):
                    yield (partition, index, number, nth), (located, True)
            else:
                partition = partition_of(record.get("doc") if record else None, partitions)
                yield (partition, index, number, nth), (located, False)
            events += record is not None and (header is None or "event" in record)


def route_or_refuse(index: int, name: str, path: str, parts: int) -> Iterator[tuple[Key, Line]]:
    """A bad file is bad input, which Spark should not retry: it becomes a report of its own."""
    try:
        yield from route(index, name, path, parts)
    except (UnusableError, OSError, EOFError, zlib.error) as cause:
        error = {"file": name, "line": None, "message": f"cannot read it: {cause}"}
        report = {"format": "crdt-report/1", "verdict": "error", "errors": [error]}
        yield (parts, index, 0, 0), (json.dumps(report).encode(), False)


def check(command: list[str], lines: Iterable[tuple[Key, Line]]) -> Report:
    """Unlike `RDD.pipe`, this takes exit 1 and 2 for the answers that they are."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as said:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=said)
        assert process.stdin
        try:
            # crdtcheck stops reading at the first line that it cannot use.
            with contextlib.suppress(BrokenPipeError), process.stdin as pipe:
                pipe.writelines(text + b"\n" for _, (text, _) in lines)
        finally:
            code = process.wait()
        if code not in (0, 1, 2) or output.tell() == 0:
            said.seek(0)
            why = said.read().decode(errors="replace")
            raise RuntimeError(f"{' '.join(command)} ended with code {code} and no report: {why}")
        output.seek(0)
        report: Report = json.load(output)
        return report


def holds_no_events(report: Report) -> bool:
    errors = report.get("errors", [])
    return any(error["message"].startswith("the input holds no events") for error in errors)


def reports(spark: SparkContext, files: list[str], parts: int, command: list[str]) -> list[Report]:
    """A report on each partition that has events, and on each file that cannot be read."""

    def judge(index: int, lines: Iterable[tuple[Key, Line]]) -> Iterator[tuple[int, Report]]:
        if index == parts:
            yield from ((-1 - key[1], json.loads(text)) for key, (text, _) in lines)
        else:
            yield index, check(command, lines)

    jobs = [(index, name, os.path.abspath(name), parts) for index, name in enumerate(files)]
    routed = spark.parallelize(jobs, len(jobs)).flatMap(lambda job: route_or_refuse(*job))
    grouped = routed.repartitionAndSortWithinPartitions(parts + 1, lambda key: key[0])
    found = dict(grouped.mapPartitionsWithIndex(judge).collect())

    idle = {index for index, report in found.items() if holds_no_events(report)}
    busy = {index: report for index, report in found.items() if index not in idle}
    if not busy:
        return [found[0]]
    if idle and not any("errors" in report for report in busy.values()):
        # crdtcheck gives no report without an event, yet notes, skipped lines and warnings count.
        # So those lines are checked again, together with the smallest of the other partitions.
        host = min(busy, key=lambda index: busy[index]["counts"]["events"])
        again = spark.runJob(joined(grouped, host, idle), lambda lines: [check(command, lines)])
        busy[host] = again[0]
    return list(busy.values())


def joined(lines: RDD[tuple[Key, Line]], host: int, guests: set[int]) -> RDD[tuple[Key, Line]]:
    """One partition with the lines of `host` and those that only `guests` have."""

    def moved(index: int, items: Iterable[tuple[Key, Line]]) -> Iterator[tuple[Key, Line]]:
        if index == host or index in guests:
            for key, (text, is_copy) in items:
                if index == host or not is_copy:
                    yield (0, *key[1:]), (text, is_copy)

    return lines.mapPartitionsWithIndex(moved).repartitionAndSortWithinPartitions(1, lambda _: 0)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("paths", nargs="+", metavar="PATH", help="files or folders of JSON Lines")
    parser.add_argument("--crdtcheck", default="crdtcheck", metavar="BINARY")
    parser.add_argument("--partitions", type=int, metavar="N", help="default: Spark's parallelism")
    flags = parser.add_argument_group("as for `crdtcheck check`")
    for name in CHECK_OPTIONS:
        as_word = f"--{name}={{}}".format
        flags.add_argument(f"--{name}", dest="flags", action="append", type=as_word, metavar="X")
    for name in CHECK_SWITCHES:
        flags.add_argument(f"--{name}", dest="flags", action="append_const", const=f"--{name}")
    flags.add_argument("--no-config", action="store_true")
    flags.add_argument("--format")
    flags.add_argument("--output", "-o", metavar="FILE")
    flags.add_argument("--max-findings", metavar="N")
    parser.set_defaults(flags=[])
    args = parser.parse_args()

    if args.partitions is not None and args.partitions < 1:
        parser.error("--partitions must be at least 1")
    if any(flag.lower().startswith("--field=doc=") for flag in args.flags):
        parser.error("the job groups lines by their own `doc` field, so it cannot be mapped")
    configs = (folder / "crdtcheck.toml" for folder in (Path.cwd(), *Path.cwd().parents))
    if not args.no_config and (config := next(filter(Path.is_file, configs), None)):
        parser.error(f"the job does not read {config}; give its settings as flags, and --no-config")
    return args


def main() -> int:
    args = arguments()
    files = log_files(args.paths)
    if not files:
        raise UnusableError("the input holds no files")
    if any("\n" in name for name in files):
        raise UnusableError("a file's name holds a line break")
    output = Path(args.output or "-")
    if output.exists() and any(map(output.samefile, files)):
        raise UnusableError(f"{output}: this is one of the inputs; write the output elsewhere")

    binary = os.path.abspath(args.crdtcheck) if os.sep in args.crdtcheck else args.crdtcheck
    limit = [f"--max-findings={args.max_findings}"] if args.max_findings else []
    command = [binary, "check", "--located", "-", "--no-config", "--jobs=1", "--format=json"]
    command += args.flags + limit
    merge = [binary, "merge-reports", "-", *limit]
    merge += [f"--{name}={value}" for name in ("format", "output") if (value := vars(args)[name])]
    # A mistyped flag should not cost a run of the cluster.
    trial = subprocess.run(command, input=b"", capture_output=True)
    if not trial.stdout or not holds_no_events(json.loads(trial.stdout)):
        sys.stderr.buffer.write(trial.stderr)
        return 2

    spark = SparkContext.getOrCreate(SparkConf().setAppName("crdtcheck"))
    found = reports(spark, files, args.partitions or spark.defaultParallelism, command)
    return subprocess.run(merge, input="\n".join(map(json.dumps, found)).encode()).returncode


if __name__ == "__main__":
    # Python's own exit code for a failure is 1, which would read as a violation.
    try:
        sys.exit(main())
    except (UnusableError, OSError) as failure:
        print(f"error: {failure}", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    sys.exit(2)
