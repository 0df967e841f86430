"""What the coded tests compare with: the standards' vectors, and a plain float64 decoder."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

SHARED = Path(__file__).resolve().parents[3] / "shared" / "codes"


def shared_text(name):
    if not SHARED.is_dir():
        pytest.skip("the standards' tables and vectors are not in ../shared/codes")
    return (SHARED / name).read_text()


def vectors(name):
    return json.loads(shared_text(f"vectors/{name}.json"))


def table(name):
    return [line.split() for line in shared_text(name).splitlines() if line and not line.startswith("#")]


def unpacked(text, count=None):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8), count=count)


def message(label, count):
    return unpacked(hashlib.shake_128(label.encode()).hexdigest(count // 8 + 1), count)


def matrix_of(code):
    checks, variables = code.structure.graph.lifted()
    return scipy.sparse.csr_array((np.ones(len(checks), int), (checks, variables)))


def gallager(n, seed=0):
    """Columns of weight 3 and rows of weight 6. Each band of rows sums to all ones, so two rows depend."""
    band, rng = np.kron(np.eye(n // 6, dtype=int), np.ones(6, int)), np.random.default_rng(seed)
    return np.concatenate([band[:, rng.permutation(n)] for _ in range(3)])


def noisy_llrs(codewords, snr_db, seed=0):
    """BPSK at this Es/N0."""
    variance = 10 ** (-snr_db / 10) / 2
    noise = np.random.default_rng(seed).normal(0, variance**0.5, np.shape(codewords))
    return (2 * (1 - 2 * np.asarray(codewords) + noise) / variance).astype(np.float32)


def plain_decoder(code, llrs, iterations, reply):
    """Layered belief propagation, a lifted row at a time. `reply` takes a check's other edges' LLRs."""
    graph, sent, fillers = code.structure.graph, code.structure.sent, code.structure.fillers
    checks, variables = graph.lifted()
    posteriors = np.zeros((variables.max() + 1, len(llrs)))
    np.add.at(posteriors, sent, llrs.T)
    posteriors[fillers] = 60
    messages = np.zeros((len(checks), len(llrs)))
    for _ in range(iterations):
        for row in range(graph.num_rows):
            edges = np.flatnonzero(checks // graph.lifting == row)
            incoming = posteriors[variables[edges]] - messages[edges]
            others = (checks[edges, None] == checks[edges]) & ~np.eye(len(edges), dtype=bool)
            new = np.array([reply(incoming[chosen]) for chosen in others])
            np.add.at(posteriors, variables[edges], new - messages[edges])
            messages[edges] = new
    return posteriors[sent].T
