"""One run of a chip's tests in a forked process, with a mutant imported in place of its module."""

import importlib.machinery
import importlib.util
import os
import signal
import sys
import tempfile
import traceback

import pytest

from bld import plugin

CPU_LIMIT_S = 120
"""A mutant that loops for good is ended, and counts as noticed."""
OPTIONS = (
    *("-q", "-s", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"),
    *("-p", "pytest_asyncio.plugin"),
)


def first_failure(package, files, others, mutant=None, likely=()):
    """The id of the first test that fails, or None if all pass.

    Tests whose id names one of the plugins in `others` are left out.
    The test functions in `likely` go first.
    """
    with tempfile.TemporaryDirectory(prefix="bld") as folder, tempfile.TemporaryFile() as answer:
        if not (child := os.fork()):
            try:
                _forget(package)
                if mutant is not None:
                    sys.meta_path.insert(0, _Importer(mutant))
                    _renew_api(mutant.module)
                _run(files, folder, _Judge(others, likely, answer))
            except BaseException:
                os.write(answer.fileno(), traceback.format_exc().encode())
            finally:
                os._exit(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        answer.seek(0)
        return (answer.read().decode() or f"exit status {status}") if status else None


def _forget(package):
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        del sys.modules[name]


def _renew_api(name):
    """The plugin API is imported already, so it is handed its mutant's classes."""
    if name.startswith(f"{plugin.__name__}."):
        sys.modules.pop(name)
        for key, value in vars(importlib.import_module(name)).items():
            if getattr(value, "__module__", None) == name:
                setattr(plugin, key, value)


def _run(files, folder, judge):
    signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT_S)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    os._exit(pytest.main([*OPTIONS, f"--basetemp={folder}/t", *map(str, files)], [judge]))


class _Importer(importlib.machinery.SourceFileLoader):
    """Reads and writes no compiled file, so the checkout stays as it is."""

    def __init__(self, mutant):
        super().__init__(mutant.module, str(mutant.path))
        self._source = mutant.source

    def find_spec(self, name, path, target=None):
        if name == self.name:
            return importlib.util.spec_from_file_location(name, self.path, loader=self)
        return None

    def get_code(self, name):
        return self.source_to_code(self._source, self.path)


class _Judge:
    """A pytest plugin that picks and orders the tests, and leaves at the first failure."""

    def __init__(self, others, likely, answer):
        self._others = others
        self._rank = {function: rank for rank, function in enumerate(likely)}
        self._answer = answer

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if not any(name in item.name for name in self._others)]
        items.sort(key=lambda item: self._rank.get(function_of(item.nodeid), len(self._rank)))

    def pytest_exception_interact(self, report):
        os.write(self._answer.fileno(), report.nodeid.encode())
        os._exit(1)


def function_of(test_id):
    return test_id.partition("[")[0]
