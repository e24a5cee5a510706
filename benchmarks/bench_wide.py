"""refimpl beside L-BFGS-B on sixteen workloads, and on fits inside other libraries.

Speed is L-BFGS-B's CPU time over ours. Calls are ours over its, counted at the user's function.
"""

import argparse
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.stats import gmean

import refimpl
from benchmarks import wide
from benchmarks.contest import SOLVERS, print_table
from benchmarks.wide import libraries

PARTS = (*wide.HALVES, "libraries")
BUDGET = 15_000  # calls at the matched tolerance, which is L-BFGS-B's default limit
REPEATS = 5
ENOUGH_SECONDS = 0.5  # a comparison that has taken this long is not repeated
TIE = 1e-9  # values of f are level within this share of max(1, |f|)


@dataclass
class Tally:
    """One solve or one fit. A fit with restarts has several results."""

    seconds: float = 0.0
    calls: int = 0
    fun: float = np.inf
    statuses: tuple = ()
    raised: bool = False

    def counted(self, fun):
        def counting(*args):
            self.calls += 1
            return fun(*args)

        return counting

    def record(self, result):
        self.fun = min(self.fun, float(result.fun))
        fallback = "success" if result.success else "failed"
        self.statuses += (getattr(result.status, "name", fallback),)
        return result

    def status(self):
        counts = Counter(self.statuses)
        return ", ".join(name if n == 1 else f"{n} {name}" for name, n in counts.items())


def matched(solver, work):
    tally, bounds = Tally(), Bounds(work.lower, work.upper)
    counted = replace(work, fun=tally.counted(work.fun))
    started = time.process_time()
    result = SOLVERS[solver](counted, bounds, BUDGET)
    tally.seconds = time.process_time() - started
    tally.record(result)
    if (excess := work.residual(result.x) / work.tol) > 1:
        tally.statuses += (f"at {excess:.2g} tol",)
    return tally


def no_options(solve, work):
    tally, bounds = Tally(), Bounds(work.lower, work.upper)
    started = time.process_time()
    tally.record(solve(tally.counted(work.fun), work.x0, jac=True, bounds=bounds))
    tally.seconds = time.process_time() - started
    return tally


def default_call(fun, x0, args=(), jac=None, bounds=None, **scipy_settings):
    """The library's problem, without its method, options and callback."""
    return refimpl.minimize(fun, x0, args, jac=jac, bounds=bounds)


def inside(solve, fit):
    tally = Tally()

    def counting(fun, x0, **settings):
        return tally.record(solve(tally.counted(fun), x0, **settings))

    with libraries.swapped(counting):
        started = time.process_time()
        try:
            fit()
        except Exception as error:
            if solve is minimize:
                raise
            # A fit that we crash is a finding, and gets its row.
            tally.raised = True
            tally.statuses += (f"raised {type(error).__name__}: {error}".splitlines()[0],)
        tally.seconds = time.process_time() - started
    if not tally.statuses:
        raise RuntimeError("the library never called the minimiser that was swapped in")
    return tally


def accepts_scipy_name():
    try:
        refimpl.minimize(lambda x: (x @ x, 2 * x), [1.0], jac=True, method="L-BFGS-B")
    except ValueError:
        return False
    return True


def fastest(contestants, repeats):
    """The best run of each. They take turns, so that a busy spell slows them all."""
    rounds = []
    while len(rounds) < repeats and sum(t.seconds for r in rounds for t in r) < ENOUGH_SECONDS:
        rounds.append([contestant() for contestant in contestants])
    return [min(runs, key=lambda tally: tally.seconds) for runs in zip(*rounds, strict=True)]


def lower_f(ours, theirs):
    gap = (ours - theirs) / max(1, abs(theirs))
    if abs(gap) <= TIE:
        return "level"
    return f"{'refimpl' if gap < 0 else 'L-BFGS-B'}, by {abs(gap):.0e}"


def report(title, pairs, counts_only):
    """One table, from our tally and L-BFGS-B's under each name. The means leave out crashes."""
    rows, ratios = [], []
    for name, (ours, theirs) in pairs.items():
        cells = ["", "", ""]
        if not ours.raised:
            # A coarse clock can read zero for a tiny solve.
            speed = max(theirs.seconds, 1e-6) / max(ours.seconds, 1e-6)
            ratios.append((speed, ours.calls / theirs.calls))
            cells = [*(f"{ratio:.2f}x" for ratio in ratios[-1]), lower_f(ours.fun, theirs.fun)]
        rows.append([name, *cells, ours.calls, theirs.calls, ours.status(), theirs.status()])
    if ratios:
        means = [f"{mean:.2f}x" for mean in gmean(ratios)]
        rows.append([f"**Geometric mean of {len(ratios)}**", *means, *[""] * 5])
    header = ["Work", "Speed", "Calls", "Lower f", "Our calls", "Its calls"]
    table = [[*header, "Our status", "Its status"], *rows]
    if counts_only:
        table = [[row[0], *row[2:]] for row in table]
    print(f"### {title}\n")
    print_table(table[0], table[1:])


def run_half(half, names, counts_only):
    works = {name: wide.build(name) for name in names}
    calls = {
        "gradient only, matched tolerance": (matched, "gradient only", "L-BFGS-B"),
        "no options": (no_options, refimpl.minimize, partial(minimize, method="L-BFGS-B")),
    }
    for title, (contest, *solvers) in calls.items():
        pairs = {
            f"{name}, n = {work.x0.size:,}": fastest(
                [partial(contest, solver, work) for solver in solvers],
                1 if counts_only else REPEATS,
            )
            for name, work in works.items()
        }
        report(f"The {half} half: {title}", pairs, counts_only)


def run_libraries(names, counts_only):
    solvers = {"the default call": default_call}
    if accepts_scipy_name():
        solvers['`method="L-BFGS-B"` and the options of the library'] = refimpl.minimize
    tables = {title: {} for title in solvers}
    for name in names:
        fit = libraries.FITS[name]()
        contestants = [partial(inside, solve, fit) for solve in (minimize, *solvers.values())]
        theirs, *ours = fastest(contestants, 1 if counts_only else REPEATS)
        for pairs, tally in zip(tables.values(), ours, strict=True):
            pairs[name] = tally, theirs
    for title, pairs in tables.items():
        report(f"Library fits: {title}", pairs, counts_only)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, nargs="+", default=PARTS, help="what to run")
    parser.add_argument("--counts", action="store_true", help="run once, and print no speeds")
    parser.add_argument("--only", default="", metavar="TEXT", help="only names with this text")
    args = parser.parse_args(argv)
    for part in args.part:
        names = [name for name in wide.HALVES.get(part, libraries.FITS) if args.only in name]
        if names and part == "libraries":
            run_libraries(names, args.counts)
        elif names:
            run_half(part, names, args.counts)


if __name__ == "__main__":
    main()
