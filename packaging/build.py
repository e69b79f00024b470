#!/usr/bin/env python3
"""Builds the packages for people who have no Rust, and publishes nothing.

crdtcheck            for npm and as a wheel; each carries the binary for this machine's platform
crdtcheck-recorders  for npm and as a wheel; these run anywhere

It needs cargo, npm, pip, and the tools that .ci/install fetches.
"""

import argparse
import base64
import hashlib
import importlib.util
import json
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CRATE = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]
LICENCES = sorted(ROOT.glob("LICENSE-*"))
README = f"""# crdtcheck

{CRATE["description"]}. This package carries the `crdtcheck` command and needs nothing else.
Start with `crdtcheck --help`. The package `crdtcheck-recorders` writes the logs that it checks.
"""


@dataclass
class Platform:
    wheel_tag: str
    npm_fields: dict[str, list[str]]


def platform_of(binary: bytes) -> Platform:
    """What the installers must know to refuse the binary where it cannot run."""
    cpus = {"x86_64": "x64", "amd64": "x64", "aarch64": "arm64", "arm64": "arm64"}
    machine = platform.machine().lower()
    if machine not in cpus or sys.platform not in ("linux", "darwin", "win32"):
        sys.exit(f"there are no packages for {sys.platform} on {machine}")
    npm = {"os": [sys.platform], "cpu": [cpus[machine]]}
    if binary.startswith(b"MZ"):
        return Platform(f"win_{machine}", npm)
    if not binary.startswith(b"\x7fELF"):
        return Platform(f"macosx_11_0_{machine}", npm)
    needs = [int(minor) for minor in re.findall(rb"\0GLIBC_2\.(\d+)", binary)]
    if not needs:
        # Rust links musl statically, so such a binary runs with either C library.
        return Platform(f"manylinux_2_17_{machine}.musllinux_1_1_{machine}", npm)
    return Platform(f"manylinux_2_{max(needs)}_{machine}", npm | {"libc": ["glibc"]})


def run(*command: str | Path, cwd: Path = ROOT) -> str:
    program = shutil.which(command[0]) or sys.exit(f"{command[0]} is not installed")
    done = subprocess.run([program, *command[1:]], cwd=cwd, stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(f"{done.stdout}{command[0]} failed")
    return done.stdout


def build_binary() -> Path:
    output = run(
        "cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"
    )
    return next(
        Path(path) for line in output.splitlines() if (path := json.loads(line).get("executable"))
    )


def npm_pack(stage: Path, out: Path) -> None:
    for licence in LICENCES:
        shutil.copy(licence, stage)
    run("npm", "pack", "--silent", "--pack-destination", out, cwd=stage)


def binary_for_npm(binary: Path, name: str, target: Platform, stage: Path, out: Path) -> None:
    # The command is the binary itself, so that signals and exit codes need no go-between.
    (stage / "bin").mkdir(parents=True)
    shutil.copy(binary, stage / "bin" / name)
    manifest = {
        key: CRATE[key] for key in ("name", "version", "description", "license", "keywords")
    }
    manifest |= {"bin": {"crdtcheck": f"bin/{name}"}, **target.npm_fields}
    (stage / "package.json").write_text(json.dumps(manifest, indent=2))
    (stage / "README.md").write_text(README)
    npm_pack(stage, out)


def binary_as_wheel(binary: bytes, name: str, target: Platform, out: Path) -> None:
    stem = f"crdtcheck-{CRATE['version']}"
    metadata = [
        "Metadata-Version: 2.4",
        "Name: crdtcheck",
        f"Version: {CRATE['version']}",
        f"Summary: {CRATE['description']}",
        f"License-Expression: {CRATE['license']}",
        *(f"License-File: {licence.name}" for licence in LICENCES),
        "Description-Content-Type: text/markdown",
        "",
        README,
    ]
    wheel = ["Wheel-Version: 1.0", "Generator: crdtcheck", "Root-Is-Purelib: false"]
    wheel += [f"Tag: py3-none-{tag}" for tag in target.wheel_tag.split(".")]
    files = {
        f"{stem}.data/scripts/{name}": binary,
        **{f"{stem}.dist-info/licenses/{it.name}": it.read_bytes() for it in LICENCES},
        f"{stem}.dist-info/METADATA": "\n".join(metadata).encode(),
        f"{stem}.dist-info/WHEEL": "\n".join([*wheel, ""]).encode(),
    }
    record = ""
    for path, content in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
        record += f"{path},sha256={digest},{len(content)}\n"
    files[f"{stem}.dist-info/RECORD"] = f"{record}{stem}.dist-info/RECORD,,\n".encode()
    with zipfile.ZipFile(out / f"{stem}-py3-none-{target.wheel_tag}.whl", "w") as archive:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = (0o100755 if content is binary else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def recorders_for_npm(stage: Path, out: Path) -> None:
    source = ROOT / "recorders" / "js"
    tsc = ("node", ROOT / ".ci/node_modules/typescript/bin/tsc", "--project", source, "--noCheck")
    run(*tsc, "--outDir", stage / "dist/esm")
    run(
        *tsc, "--outDir", stage / "dist/cjs", "--module", "commonjs", "--moduleResolution", "node10"
    )
    (stage / "dist/cjs/package.json").write_text('{ "type": "commonjs" }\n')
    for name in ("package.json", "README.md"):
        shutil.copy(source / name, stage)
    npm_pack(stage, out)


def recorders_as_wheel(stage: Path, out: Path) -> None:
    shutil.copytree(ROOT / "recorders" / "python", stage)
    for licence in LICENCES:
        shutil.copy(licence, stage)
    offline = ["--no-build-isolation"] if importlib.util.find_spec("flit_core") else []
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", *offline, "-w", out, stage)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--binary", type=Path, help="pack this one instead of building a release")
    parser.add_argument("--out", type=Path, default=ROOT / "target" / "packages")
    options = parser.parse_args()
    if options.binary and not options.binary.is_file():
        parser.error(f"{options.binary} is not a file")

    binary, out = options.binary or build_binary(), options.out.resolve()
    name = "crdtcheck.exe" if binary.suffix == ".exe" else "crdtcheck"
    content = binary.read_bytes()
    target = platform_of(content)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        binary_for_npm(binary, name, target, Path(scratch, "binary"), out)
        binary_as_wheel(content, name, target, out)
        recorders_for_npm(Path(scratch, "js"), out)
        recorders_as_wheel(Path(scratch, "python"), out)
    for package in sorted(out.glob("crdtcheck*")):
        print(package)


if __name__ == "__main__":
    main()
