"""Numba decorators, with a cache that notices when a callee in another file changes."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_numba: Any = numba  # its stubs lack the options used here
_ROOT = Path(__file__).parent.parent
# All of fast math but the flags that assume no NaN or infinity.
_OPTIONS = {"fastmath": {"nsz", "arcp", "contract", "reassoc"}, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile a loop that may allocate."""
    return _compile(function)


def leaf(function: F) -> F:
    """Compile a loop that allocates nothing. It then skips reference counts, which cost more
    than a voxel look-up does."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A small `leaf` that is copied into the kernels that call it. Python calls run as Python."""
    return cast(F, register_jitable(**_OPTIONS, _nrt=False, forceinline=True)(function))


def _compile(function: F, **options: bool) -> F:
    shared = _numba.config.CACHE_DIR
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fcvd"
    _numba.config.CACHE_DIR = str(Path(shared or home) / _fingerprint(function.__module__))
    try:
        jit = _numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS, **options)
        return cast(F, jit(function))
    finally:
        _numba.config.CACHE_DIR = shared


@cache
def _fingerprint(module: str) -> str:
    """A hash of the module and of the kernel modules it imports; numba checks only the first."""
    file = _ROOT / (module.replace(".", "/") + ".py")
    source = file.read_text("utf-8") if file.is_file() else ""
    if "fcvd.jit" not in source:
        return ""
    imported = re.findall(r"^from (fcvd\.\S+) import", source, re.MULTILINE)
    callees = [_fingerprint(name) for name in imported if name != __name__]
    parts = [source, Path(__file__).read_text("utf-8"), *callees]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]
