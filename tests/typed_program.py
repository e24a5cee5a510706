"""What mypy accepts and rejects in a user's program. `nox -s lint` runs it on this file.

Under --strict an ignore that is not needed is an error, so each one below asserts a rejection.
"""

import refimpl
import spec


def program() -> None:
    result = refimpl.minimize(sum, [1.0], cone=refimpl.cones.PSD(1))
    print(result.certificate.residual + 1.0, result.status.name, result.method.upper())
    print(refimpl.models.nnls, refimpl.verify, refimpl.plot_history, spec.Checker)
    print(result.certificate.residue)  # type: ignore[attr-defined]
    print(refimpl.no_such_name)  # type: ignore[attr-defined]
    refimpl.minimize(sum, [1.0], cone="psd")  # type: ignore[arg-type]
