"""Mutation-test the safety code with mutmut, and fail if too few mutants are killed.

pyproject.toml names the files and the tests. docs/mutation_testing.md explains the survivors.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

from mutmut.mutation.diff_apply import get_diff_for_mutant
from mutmut.stats import status_by_exit_code

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / ".mutants"
LEAST_SHARE = 0.9
#: Of link.py, only the fault latch belongs to the interlock.
SCOPE = ["*.control.flight.*", "*.mavlink.interlock.*", "*.mavlink.link.*ǁ_check__*"]
PROPERTY = re.compile(r"^    @property\n(    def (\w+)\(.*\n(?:\n*        .*\n)+)", re.MULTILINE)
STRING = re.compile(r"""("[^"\n]*"|'[^'\n]*')""")


class Mutant(NamedTuple):
    name: str
    file: str
    status: str
    old: str
    new: str

    @property
    def is_rewording(self) -> bool:
        """Whether it only pads a message or changes its case. A string with no space is a key."""
        old, new = STRING.split(self.old), STRING.split(self.new)
        return len(old) == len(new) and all(
            " " in before and before.lower() == after.replace("XX", "").lower()
            for before, after in zip(old, new, strict=True)
            if before != after
        )


def copy_project() -> None:
    """mutmut skips decorated functions, so the copy has its properties without decorators."""
    shutil.rmtree(COPY, ignore_errors=True)
    for folder in ("flexwing_control", "test"):
        shutil.copytree(ROOT / folder, COPY / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", COPY)
    for path in (COPY / "flexwing_control").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if ".setter" not in source:
            path.write_text(PROPERTY.sub(r"\1    \2 = property(\2)\n", source), encoding="utf-8")


def run_mutmut(patterns: list[str], jobs: int) -> None:
    command = [sys.executable, "-m", "mutmut", "run", "--max-children", str(jobs), *patterns]
    log_path = COPY / "mutmut.log"
    print(f"Running mutmut; its progress is in {log_path}", flush=True)
    with log_path.open("wb") as log:
        if subprocess.run(command, cwd=COPY, stdout=log, stderr=log, check=False).returncode:
            sys.exit(f"mutmut failed; see {log_path}")


def read_mutants(patterns: list[str]) -> Iterator[Mutant]:
    os.chdir(COPY)  # mutmut reads its results from the working directory
    for results in sorted(Path("mutants").rglob("*.py.meta")):
        source = results.relative_to("mutants").with_suffix("")
        for name, code in json.loads(results.read_bytes())["exit_code_by_key"].items():
            if any(fnmatch(name, pattern) for pattern in patterns):
                diff = get_diff_for_mutant(name, path=source).splitlines()[2:]
                old, new = ("\n".join(it[1:] for it in diff if it[0] == sign) for sign in "-+")
                yield Mutant(name, source.name, status_by_exit_code[code], old, new)


def print_share(title: str, mutants: list[Mutant]) -> float:
    killed = sum(mutant.status == "killed" for mutant in mutants)
    share = killed / max(len(mutants), 1)
    print(f"{title:24}{killed:5} of {len(mutants):4} killed, {share:.1%}")
    return share


def report(mutants: list[Mutant]) -> float:
    """Print the survivors and the shares killed, and return the share that is judged."""
    for mutant in mutants:
        if mutant.status != "killed":
            kind = " (rewording)" if mutant.is_rewording else ""
            print(f"{mutant.status}{kind}: {mutant.name}\n-{mutant.old}\n+{mutant.new}\n")
    for file in dict.fromkeys(mutant.file for mutant in mutants):
        print_share(file, [mutant for mutant in mutants if mutant.file == file])
    print_share("All", mutants)
    return print_share("All but rewordings", [it for it in mutants if not it.is_rewording])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=SCOPE, help="of mutants' names")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    copy_project()
    run_mutmut(arguments.patterns, arguments.jobs)
    if report(list(read_mutants(arguments.patterns))) < LEAST_SHARE:
        sys.exit(f"Fewer than {LEAST_SHARE:.0%} were killed")


if __name__ == "__main__":
    main()
