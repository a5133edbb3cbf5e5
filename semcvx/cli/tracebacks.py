"""Find the line of a user's file at which an error arose, and say so without a traceback."""

import ast
import linecache
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path

import semcvx
from semcvx._base.errors import InputError, SolverError

Place = tuple[Path, int]  # A file and a line.
FRAME = re.compile(r'^  File "(.+)", line (\d+), in (.+)', re.MULTILINE)
SENT = "<dynamic-code>"  # The file name that cloudpickle gives to code which it sends to a worker.
WRONG_ARGUMENTS = re.compile(r"(\w+\.\w+)\(\) (?:takes|missing|got) ")
INSTALLED = (Path(semcvx.__file__).parent, Path(sys.prefix), Path(sys.base_prefix))


def explain(error: BaseException, path: str, imported: Sequence[str]) -> str | None:
    """Return "FILE.py, line N: ..." and that line, or None if the error is not the file's.

    If it arose in a module beside the file, the file's own line that led there follows. `imported`
    has the files of those modules.
    """
    file = Path(path).resolve()
    files = [file, *map(Path, imported)]
    places = next(filter(None, (_places(cause, files) for cause in _chain(error))), None)
    if not places:
        return None
    message = _quoted(places[-1], path, _said(error))
    if (own := [place for place in places if place[0] == file]) and own[-1] != places[-1]:
        message += "\n" + _quoted(own[-1], path, "This line led there.")
    return message


def is_beside(other: str | None, file: Path) -> bool:
    """Whether a path is that of a user's module in the file's folder, or in a package there."""
    if not isinstance(other, str) or not (path := Path(other)).is_relative_to(file.parent):
        return False
    # The folder may also hold an environment, or a clone of semcvx.
    inside = [root for root in INSTALLED if not file.is_relative_to(root)]
    parts = path.relative_to(file.parent).with_suffix("").parts
    importable = path.suffix == ".py" and all(map(str.isidentifier, parts))
    return importable and not any(path.is_relative_to(root) for root in inside)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those behind it, also where the library has hidden them."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _places(error: BaseException, files: list[Path]) -> list[Place]:
    """Return the user's lines that were running, outermost first."""
    frames = [
        (frame.f_code.co_filename, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    if type(error).__name__ == "_RemoteTraceback":  # That of a worker process comes as text.
        frames = [(name, int(line), within) for name, line, within in FRAME.findall(str(error))]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((str(error.filename), error.lineno or 1, ""))
    places = []
    for name, line, within in frames:
        if Path(name) == files[0] or is_beside(name, files[0]):
            places.append((Path(name), line))
        elif name == SENT:
            homes = [
                f for f, names, lines in _functions(files) if within in names and line in lines
            ]
            places += [(home, line) for home in homes[:1]]
    # A method with the wrong arguments fails before its first line runs.
    if not places and isinstance(error, TypeError) and (call := WRONG_ARGUMENTS.search(str(error))):
        return [(f, lines[0]) for f, names, lines in _functions(files) if call[1] in names][:1]
    return places


def _functions(files: list[Path]) -> Iterator[tuple[Path, set[str], range]]:
    """Yield each function of these files: its file, the names that it goes by, and its lines."""
    for file in files:
        for parent in ast.walk(ast.parse(file.read_bytes())):
            for node in ast.iter_child_nodes(parent):
                if isinstance(node, ast.FunctionDef | ast.Lambda):
                    name = getattr(node, "name", "<lambda>")
                    names = {name, f"{getattr(parent, 'name', '')}.{name}"}
                    yield file, names, range(node.lineno, (node.end_lineno or 0) + 1)


def _said(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return (
            f"The file exits here, with {error.code!r}. Put what should run only as a script under "
            "'if __name__ == \"__main__\":'."
        )
    if isinstance(error, InputError | SolverError):
        return str(error)
    text = error.msg if isinstance(error, SyntaxError) else str(error).strip()
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _quoted(place: Place, path: str, message: str) -> str:
    """Return a message under its place, with the line's source. Paths follow the user's own."""
    (name, line), file = place, Path(path).resolve()
    shown = path if name == file else Path(path).parent / name.relative_to(file.parent)
    linecache.checkcache(str(name))
    source = linecache.getline(str(name), line).strip()
    first, *rest = message.split("\n")
    return "\n".join(
        [f"{shown}, line {line}: {first}", *([f"    {source}"] if source else []), *rest]
    )
