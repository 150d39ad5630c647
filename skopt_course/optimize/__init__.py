"""The optimization core: problems in, checked answers out."""

from ._certificate import Certificate
from ._result import Result, Status

__all__ = ["Certificate", "Result", "Status"]
