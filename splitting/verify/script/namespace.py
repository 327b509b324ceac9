"""The names in a script: its imports, its definitions, and what it leaves to the user."""

import keyword
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from splitting import algorithms, operators, problem, prox, smooth
from splitting.verify.script.source import Unwritable

_RESERVED = object()
_PUBLIC_PACKAGES = algorithms, operators, problem, prox, smooth


class Namespace:
    """A script in the making. In its `lines`, each name is defined before its use."""

    def __init__(self, reserved: list[str]) -> None:
        self.bound: dict[str, object] = dict.fromkeys(reserved, _RESERVED)
        self.folders: set[str] = set()
        self.imports: set[str] = set()
        self.missing: set[str] = set()
        self.lines: list[str] = []
        self.in_progress: list[int] = []  # the ids of the objects being written, to notice a cycle

    def name_of(self, value: object) -> str | None:
        return next((name for name, held in self.bound.items() if held is value), None)

    def unused(self, wanted: str) -> str:
        """A free name that is like `wanted`, which may be any text."""
        stem = re.sub(r"\W", "", wanted)
        stem = stem if is_name(stem) else "value"
        names = [stem, *(f"{stem}_{k}" for k in range(2, len(self.bound) + 3))]
        return next(name for name in names if name not in self.bound)

    def bind(self, name: str, value: object) -> str:
        if self.bound.setdefault(name, value) is not value:
            raise Unwritable  # one name cannot mean two things
        return name

    def assign(self, name: str, value: object, text: str) -> str:
        self.bound[name] = value
        self.lines.append(f"{name} = {text}")
        return name

    def leave_to_user(self, value: object, wanted: str) -> str:
        """A name that the user must supply."""
        self.missing.add(name := self.bind(self.unused(wanted), value))
        return name

    def imported(self, value: object, wanted: str = "") -> str | None:
        """The name under which `value` is now imported, unless a new process could not do that."""
        if (address := _address(value)) is None:
            return None
        module, own = address
        name = self.bind(wanted or self.unused(own), value)
        alias = "" if name == own else f" as {name}"
        self.imports.add(f"from {module} import {own}{alias}" if module else f"import {own}{alias}")
        if folder := _folder(module or own):
            self.folders.add(folder)
        return name

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Undo all that is added inside, if some of it turns out to be unwritable."""
        saved = {name: held.copy() for name, held in vars(self).items()}
        try:
            yield
        except Unwritable:
            vars(self).update(saved)
            raise

    def program(self) -> str:
        names = ", ".join(sorted(self.missing))
        head = [f"# Run this where your {names} can be seen."] if names else []
        if self.folders:
            head += ["import sys", f"sys.path += {sorted(self.folders)!r}"]
        imports = sorted(self.imports, key=lambda line: (line.startswith("from"), line))
        return re.sub("\n{3,}", "\n\n", "\n".join([*head, *imports, "", *self.lines, ""]))


def is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def is_installed(module: str) -> bool:
    """Whether a module is a library's, and not the user's own."""
    return _folder(module) == ""


def _address(value: object) -> tuple[str, str] | None:
    """The module and name by which to import `value`: a public path, or else the shortest.

    A top-level module is imported from the module "".
    """
    if isinstance(value, ModuleType):
        parent, _, child = value.__name__.rpartition(".")
        return None if _folder(value.__name__) is None else (parent, child)
    own = getattr(value, "function", value)  # a claim made by a decorator
    name, module = getattr(own, "__name__", None), getattr(own, "__module__", None)
    if not isinstance(name, str) or not name.isidentifier():
        return None
    parts = (module if isinstance(module, str) else "numpy").split(".")  # a ufunc may have none
    enclosing = [".".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
    exporting = [package.__name__ for package in _PUBLIC_PACKAGES if name in package.__all__]
    for home in (parts[0], *exporting, *enclosing):
        if getattr(sys.modules.get(home), name, None) is value and _folder(home) is not None:
            return home, name
    return None


def _folder(module: str) -> str | None:
    """What the path must hold to import a module: "" for nothing, and None if nothing helps."""
    parts = module.split(".")
    if parts[0] in ("splitting", *sys.builtin_module_names):
        return ""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module == "__main__" or not all(map(str.isidentifier, parts)):
        return None
    path = Path(file).absolute()
    is_third_party = {"site-packages", "dist-packages"} & set(path.parts)
    if is_third_party or path.is_relative_to(sysconfig.get_path("stdlib")):
        return ""
    path = path.parent if path.stem == "__init__" else path.with_suffix("")
    return str(path.parents[len(parts) - 1]) if list(path.parts[-len(parts) :]) == parts else None
