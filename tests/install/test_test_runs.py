"""What `make test`, `make quick` and .ci/run do with a test that needs something."""

import os
import subprocess
import sys

import pytest

from support.data import ROOT

SAMPLE = """
import subprocess, sys
import pytest
from support.data import market_data
from support.programs import find_program

@pytest.mark.parametrize("case", range(3))
def test_plain(case): pass
def test_absent(): find_program("no-such-program")
def test_present(): find_program("sh")
def test_data(): market_data("no-such-file")
def test_python(): subprocess.run([sys.executable, "-c", ""])
@pytest.mark.slow
def test_slow(): pass
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "test_sample.py").write_text(SAMPLE)

    def lines(*flags, required=""):
        env = {"PATH": os.defpath, "PYTHONPATH": str(ROOT / "tests"), "REQUIRE_PROGRAMS": required}
        env["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        command = [sys.executable, "-m", "pytest", "-ra", "-p", "support.quick", "-p", "support.summary"]
        return subprocess.run([*command, *flags], env=env, capture_output=True, text=True).stdout.splitlines()

    return lines


def test_a_missing_program_skips_and_the_last_lines_name_the_cure(run):
    *_, count, command, tally = run()
    assert "for want of a program: 1." in count and command.strip() == ".ci/run"
    assert " 6 passed, 2 skipped" in tally


def test_in_ci_a_missing_program_fails_and_missing_data_does_not(run):
    lines = run(required="1")
    assert " 1 failed, 6 passed, 1 skipped" in lines[-1]
    assert any(line.startswith("FAILED test_sample.py::test_absent") for line in lines)
    assert "export REQUIRE_PROGRAMS=1\n" in (ROOT / ".ci" / "run").read_text()


def test_a_quick_run_keeps_two_cases_of_the_test_that_needs_nothing(run):
    lines = run("--quick", "-p", "xdist", "-n", "1")
    assert " 2 passed, 4 skipped" in lines[-1]
    assert not any(".ci/run" in line for line in lines)
