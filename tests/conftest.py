"""Shared fixtures, and the rules for tests that need files from outside the repository."""

import json
import os
from collections import Counter
from pathlib import Path

import pytest

# Before NumPy loads, and inherited by subprocesses: small problems crawl on many threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

SETTINGS = {
    "data": "TANRED_DATA",
    "papers": "TANRED_PAPERS",
    "cluster": "TANRED_COMPLEX_PETSC",
    "programs": "TANRED_PROGRAMS",  # the folder that holds ngspice and ccx
    "hosts": "TANRED_IPROUTE",  # the folder that holds ip; these tests need root
    "thorough": "TANRED_THOROUGH",  # any value; long sweeps of cases, and the manual's commands
}


def missing_settings():
    return {marker: name for marker, name in SETTINGS.items() if not os.environ.get(name)}


def pytest_configure(config):
    for marker, name in SETTINGS.items():
        config.addinivalue_line("markers", f"{marker}: runs only if {name} is set")
    config.addinivalue_line(
        "markers", "sweep(n): only every n-th case, unless TANRED_THOROUGH is set"
    )


def thinned_out(items):
    seen, dropped = Counter(), set()
    for item in items:
        if sweep := item.get_closest_marker("sweep"):
            if seen[item.function] % sweep.args[0]:
                dropped.add(item)
            seen[item.function] += 1
    return dropped


def pytest_collection_modifyitems(config, items):
    unset = missing_settings()
    left_out = {item for item in items if any(map(item.get_closest_marker, unset))}
    if "thorough" in unset:
        left_out |= thinned_out(items)
    if left_out:
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def forbidden_skips(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") != "true" or reporter is None:
        return []
    return reporter.stats.get("skipped", [])


def pytest_sessionfinish(session):
    if forbidden_skips(session.config) and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    if unset := missing_settings():
        terminalreporter.write_line(
            f"Tests marked {' or '.join(unset)} are deselected; "
            f"set {' and '.join(unset.values())} to run them."
        )
    for report in forbidden_skips(config):
        terminalreporter.write_line(f"A skip fails the run under CI: {report.nodeid}", red=True)


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark models."""
    return Path(os.environ["TANRED_DATA"])


@pytest.fixture(scope="session")
def paper_case():
    """Look up a worked example of the papers by its name."""
    examples = json.loads((Path(os.environ["TANRED_PAPERS"]) / "examples.json").read_text())
    return {case["name"]: case for case in examples["cases"]}.__getitem__
