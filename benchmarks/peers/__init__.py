"""Finding and installing the peers. One that is not to be had is None, and a line says so.

The scripts in this folder run in their peers' environments.
"""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from benchmarks import common
from benchmarks.common import SETTINGS, Run, run

SCRIPTS = Path(__file__).parent
LAST_RELEASE = "58cd94d"


def run_peer(command: Sequence[object], spent: float = 0.0) -> Run:
    """Within what is left of the limit, if an earlier step of the peer has `spent` some seconds."""
    limit = SETTINGS.peer_limit
    return run(command, None if limit is None else max(limit - spent, 0))


def run_script(python: Path, script: str, argument: str) -> dict[str, Any]:
    """What it prints. It times only a part of its work, so a limit would bound no ratio."""
    return json.loads(run([python, "-I", SCRIPTS / script, argument]).output)


def _leave_out(name: str, reason: str) -> None:
    print(f"{name} {reason}, so its figures are left out", flush=True)


def _program(name: str) -> str | None:
    if not (path := shutil.which(name)):
        _leave_out(name, "is not on the PATH")
    return path


def _package(name: str) -> ModuleType | None:
    if not find_spec(name):
        _leave_out(name, "is not installed")
        return None
    return import_module(name)


def _environment(name: str, *install: str) -> Path | None:
    """The Python of a peer's virtual environment, made on first use with these arguments to pip."""
    home = common.DATA / name
    if not (home / "ready").exists():
        if SETTINGS.tiny:
            _leave_out(name, "would have to be installed")
            return None
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        pip = [home / "bin/python", "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, *install], check=True)
        (home / "ready").touch()
    return home / "bin/python"


def bolt() -> str | None:
    return _program("bolt")


def gemma() -> str | None:
    return _program("gemma")


def plink2() -> str | None:
    return _program("plink2")


def dcor() -> ModuleType | None:
    return _package("dcor")


def bgen() -> ModuleType | None:
    return _package("bgen")


def adelie() -> Path | None:
    return _environment("adelie", "adelie", "numpy<2")


def hidimstat() -> Path | None:
    return _environment("hidimstat", "hidimstat", "packaging")


def genie() -> Path | None:
    if not (python := _environment("genie", "--no-deps", "rhe")):
        return None
    [program] = python.parents[1].glob("lib/*/site-packages/rhe/GENIE")
    return program


def last_release() -> Path | None:
    """From this clone's history, with the NumPy and numba that we run on."""
    lookup = ["git", "-C", SCRIPTS, "cat-file", "-e", LAST_RELEASE]
    if not shutil.which("git") or subprocess.run(lookup, check=False).returncode:
        _leave_out("The last release", "would have to be installed from a whole clone")
        return None
    source = f"git+{SCRIPTS.parents[1].as_uri()}@{LAST_RELEASE}"
    alike = [f"{name}=={version(name)}" for name in ("numpy", "numba")]
    return _environment(f"bigvar-{LAST_RELEASE}", source, *alike)


def rscript() -> Path | None:
    """With rrBLUP and BGLR."""
    home = common.DATA / "r-peers"
    if not (home / "bin/Rscript").exists():
        if SETTINGS.tiny or not shutil.which("micromamba"):
            _leave_out("R", "would have to be installed with micromamba")
            return None
        words = ["micromamba", "create", "-y", "-q", "-p", home, "-c", "conda-forge"]
        subprocess.run([*words, "r-rrblup", "r-bglr"], check=True)
    return home / "bin/Rscript"


def reference_data() -> Path | None:
    if not (folder := os.environ.get("BIGVAR_REFERENCE_DATA")):
        _leave_out("BIGVAR_REFERENCE_DATA", "is not set")
        return None
    return Path(folder)
