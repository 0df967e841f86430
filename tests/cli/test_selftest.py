"""`pnjax selftest` passes where all is well, and fails on a planted fault."""

import subprocess
import sys

import pytest

from pnjax.estimators.registry import ESTIMATORS
from pnjax.studies import selftest

PLANTED = """
import sys, jax
from pnjax.cli.main import run
from pnjax.model import phase
from pnjax.receiver import square_qam

def in_float32(fault):
    return lambda x: fault(x) if x.dtype == "float32" else x

rounded, matmul = in_float32(lambda x: jax.lax.reduce_precision(x, 8, 10)), phase.matmul
shrunk, bit_llrs = in_float32(lambda x: 0.8 * x), square_qam.bit_llrs
phase.matmul = lambda left, right: matmul(rounded(left), rounded(right))  # as CUDA does by default
square_qam.bit_llrs = lambda scores: [shrunk(llr) for llr in bit_llrs(scores)]
sys.exit(run(["selftest", "--only=short-draw", "--only=long-draw", "--only=perfect"]))
"""


def test_every_estimator_has_a_check_and_an_unknown_one_is_refused(cli):
    assert set(ESTIMATORS) < set(selftest.checks())
    code, _, stderr = cli("selftest", "--only", "mpa")
    assert code == 2 and "did you mean 'map'" in stderr


def test_a_check_that_raises_is_reported_and_the_rest_still_run(cli, monkeypatch):
    def broken(*devices):
        raise RuntimeError("CUDA | error\n700")

    checks = {"first": broken, "second": lambda *_: selftest.Result("ser", float("nan"), 0.1, 1e6)}
    monkeypatch.setattr(selftest, "checks", lambda: checks)
    code, stdout, _ = cli("selftest")
    assert code == 1 and "RuntimeError: CUDA / error 700" in stdout and "0 of 2 checks agree" in stdout


@pytest.mark.slow
def test_the_cpu_agrees_with_its_references_and_the_report_names_the_versions(cli):
    names = "short-draw", "map", "perfect", "own-link", "splitting"
    code, stdout, _ = cli("selftest", *(f"--only={name}" for name in names))
    assert code == 0 and "5 of 5 checks agree" in stdout and "- jaxlib: " in stdout


@pytest.mark.slow
def test_products_of_ten_bits_and_wrong_llrs_are_each_caught_by_their_own_check():
    run = subprocess.run([sys.executable, "-c", PLANTED], capture_output=True, text=True, check=False)
    assert run.returncode == 1 and "Error" not in run.stdout, run
    assert "| long-draw | agrees |" in run.stdout and "numbers for: short-draw, perfect." in run.stdout
