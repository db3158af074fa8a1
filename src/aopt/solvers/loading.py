"""Find a method's generator function from its name or its address."""

from collections.abc import Callable, Iterator, Mapping

from aopt.core.arguments import one_of
from aopt.solvers.base import Iterate
from aopt.system.addresses import load_function, require_options

Method = Callable[..., Iterator[Iterate]]


def load_method(method: str | Method, options: Mapping[str, object]) -> Method:
    """Return the generator function of a method, once it is known to take these options.

    `method` is a name in the registry, an address such as `mine/afw.py:away_steps`, or the function itself.
    """
    function = method if callable(method) else load_function(_address(method))
    require_options(f"method {name_of(method)!r}", function, options, positional=("problem", "settings"))
    return function


def name_of(method: str | Method) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", repr(method))


def _address(method: str) -> str:
    if isinstance(method, str) and ":" in method:
        return method
    # The registry loads only here, so that a job which names its method by address is not rerun when one is added.
    from aopt.solvers.registry import METHODS

    one_of("method", method, tuple(METHODS))
    return METHODS[method]
