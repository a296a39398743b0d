"""A disk cache for compiled kernels that is safe against races, damaged files and stale code.

numba's own cache numbers its files through an index that has no lock, so two processes can leave
one signature pointing at another's code. This cache has no index. Instead:

- A file's name is made from everything that its machine code depends on: the types of the
  arguments, the versions of numba and Python, the processor, and the `fingerprint` of the source.
- A file begins with a checksum of its name and its content, so damage or renaming is detected.
- A file is written under a temporary name and then renamed, so it appears whole or not at all.

Saving and loading call private parts of numba. If one of those calls fails, for whatever reason,
the kernel is compiled afresh, which costs time and changes no result.
"""

import hashlib
import inspect
import multiprocessing
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TextIO

import numba
from numba.extending import is_jitted

from gmwb.errors import progress_stream


class KernelCache:
    """The cache of one kernel, which takes the place of numba's own cache object.

    Three folders are tried in turn: `NUMBA_CACHE_DIR`, `__pycache__` beside the source, and the
    user's cache folder. Kernels are saved in the first that can be written. They are loaded from
    that one or from any before it, so a read-only installation can come with its kernels compiled.
    """

    def __init__(self, function: Any) -> None:
        self._function = function

    @property
    def cache_path(self) -> str | None:
        """The folder in which kernels are saved, or None if there is none."""
        return next(map(str, filter(_is_writable, self._folders())), None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load the kernel for the argument types in `signature`, or return None if it is absent."""
        for folder in self._folders():
            with suppress(Exception):
                return _loaded(folder / self._file_name(signature, context.codegen()), context)
            if _is_writable(folder):
                _announce()
                return None
        _report_unsaved("no folder for it can be written")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep a newly compiled kernel, and remove any outdated version of it."""
        if (folder := self.cache_path) is None:
            return
        try:
            path = Path(folder, self._file_name(signature, compiled.codegen))
            _save(path, compiled)
        except OSError as error:
            _report_unsaved(f"its folder cannot be written ({error.strerror})")
            return
        except Exception:
            _report_unknown_numba()
            return
        with suppress(OSError):  # another process may be removing them too
            for outdated in path.parent.glob(f"{path.name.rsplit('-', 1)[0]}-*.kernel"):
                if outdated != path:
                    outdated.unlink()

    def flush(self) -> None:
        """Do nothing. numba calls this before it recompiles, but no stale file is ever loaded."""

    def _folders(self) -> Iterator[Path]:
        source = Path(inspect.getfile(self._function)).absolute().parent
        own = f"{source.name}-{_digest(str(source))}"  # keeps two installations apart
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, own)
        if source.is_dir():  # false if the package is inside a zip file
            yield source / "__pycache__"
        with suppress(RuntimeError):  # a user may have no home
            yield _users_cache() / "gmwb" / own

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """module.function-USE-FINGERPRINT.kernel, where USE digests the types and the platform."""
        function = self._function
        build = numba.__version__, sys.version, codegen.magic_tuple(), numba.config.BOUNDSCHECK
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        use = _digest(repr((signature, build, *_field_names(signature))))
        return f"{name}-{use}-{fingerprint(function)}.kernel"


@cache
def can_replace(numbas_cache: Any) -> bool:
    """Whether `KernelCache` has the methods that numba calls on a cache of that class."""
    public = {name for name, x in vars(numbas_cache).items() if callable(x) and name[0] != "_"}
    called = (public - {"enable", "disable"}) | {"load_overload", "save_overload"}

    def argument_counts(kind: type) -> list[int]:
        return [getattr(kind, name).__code__.co_argcount for name in called]

    with suppress(AttributeError):
        if argument_counts(KernelCache) == argument_counts(numbas_cache):
            return True
    _report_unknown_numba()
    return False


def _users_cache() -> Path:
    if given := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(given)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _loaded(path: Path, context: Any) -> Any:
    """Rebuild a compiled kernel from its file. This raises if the file is missing or damaged."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    content = path.read_bytes()
    if content[:32] != _checksum(path, content[32:]):
        raise ValueError(f"{path} is damaged.")
    rtsys.initialize(context)  # the rest of the compiler is slow to load, and is not needed
    return CompileResult._rebuild(context, *pickle.loads(content[32:]))


def _save(path: Path, compiled: Any) -> None:
    """Write a compiled kernel to a temporary file, after its checksum, and rename the file."""
    from numba.core import serialize

    if compiled.library.has_dynamic_globals:  # the code holds addresses within this process
        return
    code = serialize.dumps(compiled._reduce())
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(_checksum(path, code) + code)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _field_names(kinds: Iterable[Any]) -> Iterator[tuple[str, ...]]:
    """The field names of each NamedTuple among some numba types, at any depth.

    The repr of a type leaves them out, but the compiled code depends on their order.
    """
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.fields
        if isinstance(kind, numba.types.BaseTuple):
            yield from _field_names(kind.types)


@cache
def _announce() -> None:
    """Say, once, why there is a pause. A pool's workers leave progress to their parent."""
    if not multiprocessing.parent_process():
        _say("compiling, which can take half a minute. The result is kept.", progress_stream())


@cache
def _report_unsaved(reason: str) -> None:
    _say(
        f"every run compiles for up to half a minute, and the result is not kept, as {reason}: "
        "set NUMBA_CACHE_DIR to a folder that you can write to."
    )


@cache
def _report_unknown_numba() -> None:
    """Say, once, that compiled kernels cannot be kept with the numba that is installed."""
    _say(
        "every run compiles for up to a minute, as gmwb cannot keep the result with numba "
        f"{numba.__version__}: upgrade gmwb, or install numba 0.68."
    )


def _say(message: str, stream: TextIO | None = None) -> None:
    with suppress(OSError, ValueError):  # standard error may be closed
        print(f"gmwb: {message}", file=stream or sys.stderr)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + code).digest()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def fingerprint(function: FunctionType) -> str:
    """A digest of a kernel's code, and of every function and constant that it uses, in any file.

    The digest covers constants, and a function's docstring is one of those.
    """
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
    """A code object, and every code object that is defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _meaning(value: Any) -> Any:
    """What stands in a fingerprint for a global or a closure variable, with a repeatable repr."""
    if is_jitted(value):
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
    """A digest of the four files that every kernel is built with.

    They hold the compiler's options and the intrinsics, which `fingerprint` does not look into.
    So any edit to one of them, even to a comment, makes every kernel compile again.
    """
    folder = resources.files("gmwb.numerics")
    names = "compiler.py", "compute.py", "lanes.py", "threads.py"
    return _digest("".join(folder.joinpath(name).read_text("utf-8") for name in names))
