"""A run of a method for cones and linear constraints."""

from refimpl.driver.course import Course, Request

METHODS: tuple[str, ...] = ()


def prepare(name: str, request: Request, constraints: object, cone: object) -> Course:
    raise ValueError(
        f"{'constraints' if cone is None else 'cone'} is not supported: only bounds are"
    )
