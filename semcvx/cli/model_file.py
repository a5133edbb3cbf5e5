"""Run the Python file of --model FILE.py:NAME, and take the model from it."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from semcvx._base.errors import InputError
from semcvx._base.text import nearest
from semcvx.cli.console import SourceError, prints_diverted
from semcvx.cli.tracebacks import explain, is_beside
from semcvx.model import SEM

MODULE = "__model__"  # Not the file's own name, which may be that of another module.


def parse(text: str) -> tuple[str, str]:
    """Return the path and the name, which is empty if none is given. A drive's colon is neither."""
    path, colon, name = text.rpartition(":")
    in_path = not colon or "/" in name or "\\" in name or name.lower().endswith(".py")
    return (text, "") if in_path else (path, name.strip())


@contextmanager
def in_use(text: str) -> Iterator[None]:
    """Surround a whole command, since the file's code runs whenever one of its terms is called.

    The file can import its siblings, its prints are diverted, and its errors are told by line.
    """
    path = parse(text)[0]
    folder, before = str(Path(path).resolve().parent), set(sys.modules)
    sys.path.insert(0, folder)
    try:
        with prints_diverted():
            yield
    except (BrokenPipeError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if message := explain(error, path, [m.__file__ for m in modules(text)]):
            raise SourceError(message) from None
        raise
    finally:
        import cloudpickle

        for module in modules(text):
            with suppress(ValueError):  # It was not registered.
                cloudpickle.unregister_pickle_by_value(module)
            if module.__name__ not in before:
                sys.modules.pop(module.__name__, None)
        with suppress(ValueError):
            sys.path.remove(folder)


def load(text: str) -> SEM:
    """Return the model that --model names. Call it inside `in_use`."""
    import cloudpickle

    path, name = parse(text)
    names = _run(path)
    if name not in names:
        raise _no_such_name(path, name, names)
    model = _model(names[name], f"{path}: {name}")
    for module in modules(text):  # A worker may be on a machine that lacks these files.
        cloudpickle.register_pickle_by_value(module)
    return model


def modules(text: str | None) -> list[Any]:
    """Return the file's module and those beside it, as far as they have been imported."""
    if text is None:
        return []
    file = Path(parse(text)[0]).resolve()
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType) and vars(module).get("__name__") == name
        if name == MODULE or is_beside(vars(module).get("__file__"), file)
        if name != "__main__"
    ]


def _run(path: str) -> dict[str, Any]:
    """Run a file as a module, and return its variables."""
    file = Path(path).resolve()
    try:
        source = file.read_bytes()
    except FileNotFoundError:
        hint = nearest(file.name, [other.name for other in file.parent.glob("*.py")])
        raise InputError(f"{path} does not exist.{hint or ' Pass --model FILE.py:NAME.'}") from None
    except OSError as error:
        reason = "it is a folder" if file.is_dir() else str(error.strerror).lower()
        raise InputError(f"{path} cannot be read: {reason}. Pass --model FILE.py:NAME.") from None
    if b"\0" in source:
        raise InputError(f"{path} is not Python source. Save it as plain text, in UTF-8.")
    module = sys.modules[MODULE] = ModuleType(MODULE)  # Dataclasses look their module up there.
    module.__file__ = str(file)
    exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return vars(module)


def _model(found: Any, where: str) -> SEM:
    """Return a model, or the one that a function returns."""
    if isinstance(found, SEM):
        return found
    remedy = "--model takes an sc.SEM(...), or a function that returns one."
    if isinstance(found, type) or not callable(found):
        raise InputError(f"{where} is {_kind(found)}, and not a model. {remedy}")
    if required := _required(found):
        raise InputError(f"{where} needs the argument {required[0]!r}. Give that a default.")
    if not isinstance(model := found(), SEM):
        raise InputError(f"{where}() returns {_kind(model)}, and not a model. {remedy}")
    return model


def _kind(value: Any) -> str:
    if isinstance(value, type):
        return "a class"
    return "None" if value is None else f"an object of type {type(value).__name__}"


def _required(function: Any) -> list[str]:
    """Return the arguments that a function cannot be called without."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-in functions do not tell.
        return ["..."]
    single = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    return [a.name for a in single if a.default is a.empty]


def _no_such_name(path: str, name: str, names: dict[str, Any]) -> InputError:
    """Return the error for a name that is left out, or that the file does not define."""
    candidates = [key for key, value in names.items() if isinstance(value, SEM)] + [
        key
        for key, value in names.items()
        if inspect.isfunction(value) and value.__module__ == MODULE and not _required(value)
    ]
    fault = f"{path} defines no {name!r}." if name else f"--model {path} lacks a name."
    if not candidates:
        return InputError(
            f"{fault} The file has no model. Write model = sc.SEM(...) in it, outside any "
            f"'if __name__' block, and pass --model {path}:model."
        )
    listing = f" Pass --model {path}:NAME, with one of: {', '.join(candidates)}."
    return InputError(fault + (nearest(name, candidates) or listing))
