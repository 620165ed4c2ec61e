"""`make mutate`: run each driver's tests against each of its mutants, and list the survivors."""

import argparse
import gc
import sys
import tomllib
from pathlib import Path

# Imported once here, so that no fork has to.
import hypothesis.strategies  # noqa: F401
import pytest_asyncio.plugin  # noqa: F401

import tests.harness  # noqa: F401
from bld.plugin.discovery import installed
from tests.mutate.mutants import mutants_of
from tests.mutate.trial import first_failure, function_of

TESTS = Path(__file__).parents[1]
EQUIVALENT = Path(__file__).with_name("equivalent.toml")


def test_files(plugin):
    """The files that are named after a plugin, and the other chip tests that mention it."""
    name = plugin.replace("-", "_")
    files = sorted((*TESTS.glob("chips/test_*.py"), *TESTS.glob("tools/test_*.py")))
    stems = {path: path.stem.removeprefix("test_") for path in files}
    own = [path for path, stem in stems.items() if name.startswith(stem) or stem.startswith(name)]
    shared = [
        path
        for path in files
        if path not in own and path.parent.name == "chips" and f'"{plugin}"' in path.read_text()
    ]
    return [stage for stage in (own, shared) if stage]


def problems(plugin, package, others, words):
    """Try a plugin's mutants, and yield a line for each thing that is wrong."""
    mutants = list(mutants_of(package))
    excused = tomllib.loads(EQUIVALENT.read_text()).get(plugin, {})
    for name, reason in excused.items():
        if name not in {mutant.name for mutant in mutants} or not reason.strip():
            yield f"{EQUIVALENT.name}: {name!r} is no mutant of {plugin}, or has no reason"
    mutants = [mutant for mutant in mutants if not words or any(w in mutant.name for w in words)]
    stages = test_files(plugin) if mutants else []
    for files in stages:
        if failure := first_failure(package, files, others):
            yield f"{plugin}: fails without any mutant: {failure}"
            return
    likely, survivors = [], []
    for mutant in mutants:
        if mutant.name in excused:
            continue
        failures = (first_failure(package, files, others, mutant, likely) for files in stages)
        if failure := next(filter(None, failures), None):
            likely = list(dict.fromkeys((function_of(failure), *likely)))
        else:
            survivors.append(mutant)
            yield f"{mutant.path.relative_to(TESTS.parent)}:{mutant.line}: survived: {mutant.name}"
    equivalent = sum(mutant.name in excused for mutant in mutants)
    print(f"{plugin}: {len(mutants)} mutants, {equivalent} equivalent, {len(survivors)} survived")


def main():
    packages = {
        point.name: point.module for point in installed() if point.dist.name == "bld-daemon"
    }
    parser = argparse.ArgumentParser(prog="python -m tests.mutate", description=__doc__)
    parser.add_argument("plugins", nargs="*", help=f"by default all: {', '.join(packages)}")
    parser.add_argument(
        "-k", action="append", metavar="TEXT", help="only the mutants with this in their name"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.plugins) - set(packages):
        parser.error(f"no plugin {', '.join(sorted(unknown))}; choose from {', '.join(packages)}")
    sys.stdout.reconfigure(line_buffering=True)
    gc.freeze()
    failed = False
    for plugin in arguments.plugins or packages:
        others = [name for name in packages if name != plugin]
        for line in problems(plugin, packages[plugin], others, arguments.k):
            print(line)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
