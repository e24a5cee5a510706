"""`nox` runs what CI runs. The slow sessions run only when named: see `nox --list`."""

import os
from pathlib import Path

import nox

nox.options.sessions = ["lint", "tests", "fuzz"]
nox.options.reuse_venv = "yes"

# The problems of the tests are small, and BLAS threads only fight pytest's workers.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def pytest(session, *arguments):
    session.run("pytest", "-q", "-n", "auto", *arguments, *session.posargs, env=ONE_THREAD)


def cover(session, files, modules):
    """Run these files of tests/devices/, for modules that `coverage` leaves out."""
    paths = [f"tests/devices/{file}" for file in files]
    session.run("coverage", "run", "-m", "pytest", "-q", *paths, env=ONE_THREAD)
    own = ",".join(f"*/{module}.py" for module in modules)
    session.run("coverage", "report", "--omit=spec/*", f"--include={own}")


@nox.session
def lint(session):
    """ruff on everything, mypy --strict on the source, and the rules for imports."""
    session.install("-e", ".[lint]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy", "--strict")
    session.run("mypy", "--strict", "tests/typed_program.py")
    session.run("lint-imports")


@nox.session
def tests(session):
    """The tests, with every claim of a contract violated."""
    session.install("-e", ".[dev]")
    pytest(session, "--claims")


@nox.session
def coverage(session):
    """The tests, with at least 95% branch coverage. Measuring it nearly doubles their time."""
    session.install("-e", ".[dev]")
    pytest(session, "--cov")


@nox.session
def fuzz(session):
    """The seeded fuzz, about a minute."""
    session.install("-e", ".[test]")
    pytest(session, "fuzz")


@nox.session
def deep(session):
    """The fuzz with fresh seeds and many more examples."""
    session.install("-e", ".[test]")
    pytest(session, "fuzz", "--deep")


@nox.session
def docs(session):
    """Build the manual in build/docs. `-- pictures` first redraws those of the examples."""
    session.install("-e", ".[docs]")
    if "pictures" in session.posargs:
        session.run("python", "docs/examples/draw.py")
    session.run("sphinx-build", "--fail-on-warning", "--fresh-env", "-q", "docs", "build/docs")


@nox.session
def released(session):
    """The doc examples and public-API tests of the released commit, on the present code."""
    session.install("-e", ".[test]")
    session.run("python", "tests/released/old_suite.py", *session.posargs, env=ONE_THREAD)


@nox.session
def scipy(session):
    """SciPy's and scikit-learn's own tests, with SciPy's names for methods routed to refimpl."""
    session.install("-e", ".[test]", "scipy==1.17.1", "scikit-learn==1.9.1")
    session.run("python", "-m", "tests.scipy_suites.routed", *session.posargs, env=ONE_THREAD)


@nox.session
def strict(session):
    """The tests, with every solve on array-api-strict's second device."""
    session.install("-e", ".[test]")
    pytest(session, "--device=strict")


@nox.session
def torch(session):
    """The tests, with every solve on PyTorch, and those of autodiff and of training a module."""
    session.install("-e", ".[test,torch]", "torch==2.13.0")
    pytest(session, "--device=torch")
    cover(session, ["test_autodiff.py", "test_train.py"], ["autograd", "parameters", "module_fit"])


@nox.session
def jax(session):
    """The tests of JAX's arrays, pytrees and derivatives."""
    session.install("-e", ".[test,jax]")
    cover(session, ["test_jax.py"], ["pytree"])


@nox.session
def gpu(session):
    """The tests and a benchmark on CuPy, beside NumPy. For CUDA 13, add `-- cuda13`."""
    extra = "cuda13" if "cuda13" in session.posargs else "cuda12"
    session.install("-e", f".[test,{extra}]")
    session.run("pytest", "-q", "--device=cupy")
    session.run("python", "-m", "benchmarks.gpu")


@nox.session
def mutants(session):
    """Mutation testing of the papers' methods, or with `-- defaults` of the defaults."""
    session.install("-e", ".[mutants]")
    session.run("python", "-m", "fuzz.mutants", *session.posargs, env=ONE_THREAD)


@nox.session
def example(session):
    """The manual's solver in C on all its hard quartics, and the mutants against the vectors."""
    session.install("-e", ".[mutants]")
    tests = "tests/reference/test_c_example.py"
    session.run("pytest", "-q", tests, env=ONE_THREAD | {"REFIMPL_SLOW_TESTS": "1"})
    session.run("python", "-m", "fuzz.vector_mutants", *session.posargs, env=ONE_THREAD)


@nox.session
def bench(session):
    """Our solvers beside their peers. Name modules of benchmarks/ to run only those."""
    session.install("-e", ".[bench]")
    everything = sorted(path.stem for path in Path("benchmarks").glob("bench_*.py"))
    for name in session.posargs or everything:
        session.run("python", "-m", f"benchmarks.{name}", env=ONE_THREAD)


@nox.session
def reproduce(session):
    """The experiments of Xie-Wright and Smee-Roosta."""
    session.install("-e", ".[bench]")
    session.run("python", "-m", "benchmarks.reproduce", *session.posargs)


@nox.session
def wheel(session):
    """Build the wheel, and run the demo from it outside the checkout."""
    folder = Path(session.create_tmp()).resolve()
    session.run("python", "-m", "pip", "wheel", "--no-deps", "--wheel-dir", str(folder), ".")
    built = max(folder.glob("refimpl-*.whl"), key=os.path.getmtime)
    session.install("--force-reinstall", f"{built}[demo]")
    session.chdir(folder)
    session.run("refimpl", "demo")


@nox.session(python=["3.11", "3.12", "3.13"])
def versions(session):
    """The tests on each Python that we support."""
    session.install("-e", ".[test]")
    pytest(session)


@nox.session(python="3.11")
def oldest(session):
    """The tests on the oldest versions that pyproject.toml allows."""
    floors = nox.project.load_toml("pyproject.toml")["project"]["dependencies"]
    pinned = [floor.replace(">=", "==") for floor in floors]
    session.install("-e", ".[test]", *pinned, "pandas<3")  # pandas 3 refuses so old a SciPy
    pytest(session)
