"""What an effective draw of the count costs, and how much of a draw is not machine code."""

import time

import pandas as pd
import pymc as pm

import pymc_lca as lca
from tests.benchmarks.cases import add_case, cost_of_the_count
from tests.benchmarks.releases import checkouts, measured

CASES = ["carcinoma", "cheating", "three_class", "six_class", "nhanes"]


def run(quick=False):
    draws, tune = (40, 20) if quick else (1000, 500)
    table = pd.DataFrame({"data": CASES})
    for name, checkout in checkouts().items():
        table[f"{name}_ms"] = measured(checkout, cost_of_the_count, CASES, draws, tune)
    if "baseline_ms" in table:
        table["speed_up"] = table["baseline_ms"] / table["this_ms"]
    return table.assign(share_in_python=[share_in_python(name, tune) for name in CASES])


def share_in_python(name, draws):
    """Of a step's time, that outside the function which Numba compiled for PyTensor."""
    with pm.Model() as model:
        add_case(name, "RLCA", 0)
        step = lca.RLCAStep(rng=0)
    point, machine = step.step(model.initial_point(0))[0], step._updates[0]._function.vm
    compiled, inside = machine.jit_fn, []

    def timed(*arguments):
        start = time.perf_counter()
        results = compiled(*arguments)
        inside.append(time.perf_counter() - start)
        return results

    machine.jit_fn, start = timed, time.perf_counter()
    for _ in range(draws):
        point = step.step(point)[0]
    return 1 - sum(inside) / (time.perf_counter() - start)
