"""Runs the released commit's tests and doc examples on the present code: `nox -s released`.

The files come out of git unchanged. Arguments are passed on to pytest.
"""

import importlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import pytest

RELEASED = "89be366"
ROOT = Path(__file__).parents[2]
PATHS = ("README.md", "LICENSE", "pyproject.toml", "docs", "tests", "benchmarks", "fuzz")

# Whole files and single tests that are no program against the public API, by the reason.
LEFT_OUT = {
    "It reads the demo's table of contracts, which now needs --full": [
        "tests/test_demo.py::test_the_demo",
    ],
    "They call or patch private code. Their successors are in the present suite": [
        "tests/test_errata.py",
        "tests/test_barrier_errata.py",
        "tests/test_fuzz_harness.py",
        "tests/devices/test_cupy.py",
        "tests/devices/test_traffic.py",
        "tests/methods/test_face_krylov.py",
        "tests/methods/test_face_memory.py",
        "tests/methods/test_face_newton.py::test_corrections_carry_long_steps",
        "tests/methods/test_loosened_cg.py",
        "tests/cones/test_cones.py::test_a_users_axes_survive_a_hessian_that_is_singular",
        "tests/driver/test_constraints.py::test_a_degenerate_assignment_with_a_redundant_row",
        "tests/models/test_least_squares.py::test_minimize_takes_over_from_a_working_set",
        "tests/models/test_nmf.py::test_no_cycle_of_the_warm_start_raises_f",
        "tests/models/test_row_sum.py::test_a_block_moves_only_to_shorten_a_round",
        "tests/models/test_row_sum.py::test_blocks_on_one_worker_are_shared_out",
        "tests/models/test_row_sum.py::test_most_rounds_need_no_task_and_give_the_same_bits",
    ],
    "They expect the refusal of what is now accepted": [
        "tests/driver/test_arguments.py::test_a_wrong_argument_is_named[hess=BFGS",
        "tests/driver/test_arguments.py::test_a_wrong_argument_is_named[Leave method out",
        "tests/driver/test_arguments.py::test_a_wrong_argument_is_named['maxiter' must be a whole",
        "tests/driver/test_constraints.py::test_an_empty_set[where4]",  # empty only by rounding
        "tests/driver/test_constraints.py::test_bad_input_is_named[keywords0-",
        "tests/driver/test_constraints.py::test_bad_input_is_named[keywords1-",
        *(
            f"tests/driver/test_constraints.py::test_a_set_without_interior[where{k}"
            for k in range(5)
        ),
    ],
    "They pin a count of calls, or the steps of path-newton, which docs/upgrading.md lets go": [
        "tests/driver/test_conic_statuses.py::test_the_test_of_jac_beside_a_cone_is_cheap",
        "tests/driver/test_statuses.py::test_the_best_point_is_kept_if_f_has_risen_since[path",
    ],
    "They compare that commit's manual or tests with the code, which may add to them": [
        "tests/test_docs.py::test_the_list_of_contracts_is_the_registry",
        "tests/test_docs.py::test_the_links_lead_somewhere",
        "tests/trace/test_reading.py::test_the_manual_lists_every_type_and_key",
        "tests/spec/test_violations.py::test_every_contract_is_named_in_a_test",
    ],
}

# Private modules that the remaining files import, and use only in tests that are left out.
UNUSED = (
    "tests.devices.relay",
    "refimpl.core.arrays.blocks",
    "refimpl.core.arrays.cluster",
    "refimpl.models.sweeps",
)


def stand_in_for_private_imports():
    sys.modules.update({name: mock.Mock() for name in UNUSED})
    catalogue = importlib.import_module("refimpl.driver.catalogue")
    importlib.import_module("refimpl.driver.conic").METHODS = catalogue.CONIC


def main():
    archive = subprocess.check_output(["git", "archive", RELEASED, *PATHS], cwd=ROOT)
    left_out = [name for names in LEFT_OUT.values() for name in names]
    flags = [f"--{'deselect' if '::' in name else 'ignore'}={name}" for name in left_out]
    flags.append("-Wignore:the products of hessp or hess disagree")  # some tests give wrong ones
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        os.chdir(folder)
        os.environ["PYTHONPATH"] = str(ROOT)  # for the tests that start Python
        sys.path[:1] = [folder, str(ROOT)]
        stand_in_for_private_imports()
        status = pytest.main(["-q", *flags, *sys.argv[1:]])
        os.chdir(ROOT)
    return status


if __name__ == "__main__":
    sys.exit(main())
