"""Refusing a wrong argument at once, where it would otherwise fail much later."""

from __future__ import annotations

from inspect import getattr_static, isfunction
from numbers import Real
from typing import TypeGuard


def is_a_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real)


def require_seconds(**arguments: object) -> None:
    for name, value in arguments.items():
        if not (is_a_number(value) and value > 0):
            raise ValueError(f"{name} must be more than 0 seconds")


def require_count(**arguments: object) -> None:
    """None stands for no limit."""
    for name, value in arguments.items():
        if value is not None and not (is_a_number(value) and value >= 0):
            raise ValueError(f"{name} must be a number, 0 or more")


def require_function(**arguments: object) -> None:
    """None stands for the default."""
    for name, value in arguments.items():
        if value is not None and not callable(value):
            raise TypeError(f"{name} must be a function, and not {describe(value)}")


def describe(value: object) -> str:
    """What sort of thing a value is. The value itself may be a secret."""
    if isinstance(value, type):
        return f"the class {value.__name__}"
    return f"an object of the type {type(value).__name__}"


def needs_an_instance(value: object, method: str) -> bool:
    """Whether a class was given where its instance was meant."""
    return isinstance(value, type) and isfunction(getattr_static(value, method, None))
