"""What surrounds every public function that takes `comm`."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from hpc_floquet.runtime.parallel import communicator

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def collective(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Call `function` with a communicator as its `comm`."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Value:
        keywords["comm"] = communicator(keywords.get("comm"))
        return function(*arguments, **keywords)

    return call
