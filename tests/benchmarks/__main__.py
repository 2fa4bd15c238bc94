"""``python -m tests.benchmarks [topic ...] [--quick]`` prints one table for each topic."""

import argparse
import importlib
import logging
import os

TOPICS = (
    "count",
    "fixed_count",
    "collapsed",
    "defaults",
    "hard_cases",
    "many_classes",
    "structures",
    "weights",
    "start_up",
    "scale",
    "relabelling",
    "local_dependence",
    "three_step",
    "maximum_likelihood",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("topics", nargs="*", metavar="topic", help=f"of {', '.join(TOPICS)}")
    parser.add_argument("--quick", action="store_true", help="a smoke test; not for quoting")
    parser.add_argument("--avx2", action="store_true", help="compile as for a CPU without AVX-512")
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"unknown topic {', '.join(unknown)}")
    if "PYMC_LCA_DATA" not in os.environ:
        parser.error("set PYMC_LCA_DATA to the folder of reference data sets")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # before NumPy is imported
    if options.avx2:
        os.environ |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}
    import pymc

    logging.getLogger("pymc").setLevel(logging.ERROR)
    print(f"PyMC {pymc.__version__}, {os.cpu_count()} cores")
    for topic in options.topics or TOPICS:
        table = importlib.import_module(f"tests.benchmarks.{topic}").run(options.quick)
        text = table.to_string(index=False, float_format="{:.5g}".format, na_rep="")
        print(f"\n{topic}\n{text}", flush=True)


if __name__ == "__main__":
    main()
