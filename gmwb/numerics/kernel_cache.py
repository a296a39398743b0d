"""Compiled kernels on disk, safe against races, damage and stale code.

numba's own cache numbers its files through an index that has no lock, so two processes can leave
one signature pointing at another's code. Here there is no index. A file is named after all that
its code depends on, holds that name and a checksum, and appears whole or not at all.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys


class KernelCache(caching.FunctionCache):
    """In the first that can be written of `NUMBA_CACHE_DIR`, `__pycache__` and the user's cache."""

    def __init__(self, function: Any) -> None:
        self._cache_path: str | None = None
        with suppress(RuntimeError):  # none can, which matters only once something is compiled
            super().__init__(function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # the rest of the compiler is slow to load, and can wait
        if self._cache_path is None:
            _report_unsaved("no folder for it can be written")
            return None
        path = self._path(sig, target_context.codegen())
        with suppress(OSError, ImportError, AttributeError):  # a class in it may have moved
            content = path.read_bytes()
            if content[:32] == _checksum(path, content[32:]):
                return self._impl.rebuild(target_context, pickle.loads(content[32:]))
        _announce()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._cache_path is None or not self._impl.check_cachable(data):
            return
        path = self._path(sig, data.codegen)
        code = serialize.dumps(self._impl.reduce(data))
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(path, code) + code)
            partial.replace(path)
        except OSError as error:
            _report_unsaved(f"its folder cannot be written ({error.strerror})")
            return
        finally:
            with suppress(OSError):
                partial.unlink()
        with suppress(OSError):  # another process may be removing them too
            for outdated in path.parent.glob(f"{path.name.rsplit('-', 1)[0]}-*.kernel"):
                if outdated != path:
                    outdated.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._py_func
        build = numba.__version__, sys.version, codegen.magic_tuple(), numba.config.BOUNDSCHECK
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        use = _digest(repr((signature, build, *_field_names(signature))))
        return Path(self.cache_path, f"{name}-{use}-{fingerprint(function)}.kernel")


def _field_names(kinds: Iterable[Any]) -> Iterator[tuple[str, ...]]:
    """Those of each NamedTuple among numba's types, at any depth. A type's repr leaves them out."""
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.fields
        if isinstance(kind, numba.types.BaseTuple):
            yield from _field_names(kind.types)


@cache
def _announce() -> None:
    _say("compiling, which can take half a minute. The result is kept.")


@cache
def _report_unsaved(reason: str) -> None:
    _say(
        f"every run compiles for up to half a minute, and the result is not kept, as {reason}: "
        "set NUMBA_CACHE_DIR to a folder that you can write to."
    )


def _say(message: str) -> None:
    with suppress(OSError, ValueError):  # nobody is listening
        print(f"gmwb: {message}", file=sys.stderr)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + code).digest()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def fingerprint(function: FunctionType) -> str:
    """A digest of a kernel's code, and of every kernel and constant that it uses, in any file."""
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    parts: list[Any] = [function.__defaults__, _shared_source()]
    for code in codes:
        constants = [x for x in code.co_consts if not isinstance(x, CodeType)]
        parts += [code.co_code, code.co_names, constants]
    parts += [_meaning(cell.cell_contents) for cell in function.__closure__ or ()]
    scopes = [function.__globals__]
    for name in names:
        module = function.__globals__.get(name)
        if isinstance(module, ModuleType) and module.__name__.startswith("gmwb"):
            scopes.append(vars(module))
    parts += [(name, _meaning(scope[name])) for scope in scopes for name in names if name in scope]
    return _digest(repr(parts))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _meaning(value: Any) -> Any:
    if isinstance(value, Dispatcher):
        return fingerprint(value.py_func), sorted(map(str, value.targetoptions))
    if isinstance(value, FunctionType) and not value.__module__.startswith("numba."):
        return fingerprint(value)
    if isinstance(value, type) and (defaults := getattr(value, "_field_defaults", None)):
        return vars(value).get("_fields"), defaults
    if inspect.ismodule(value) or callable(value):
        return getattr(value, "_fields", getattr(value, "__name__", None))
    return value.tolist() if hasattr(value, "tolist") else value


@cache
def _shared_source() -> str:
    """What every kernel is built with: the compiler's options, and the vector instructions."""
    files = (
        Path(__file__).with_name(name)
        for name in ("compiler.py", "compute.py", "lanes.py", "thread_pipeline.py")
    )
    return _digest("".join(file.read_text("utf-8") for file in files))
