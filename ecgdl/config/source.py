"""source/ in a run folder: the study's config and the user's code, from which it can be run again elsewhere."""

import ast
import itertools
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from ecgdl._own_code.origins import users_files
from ecgdl._own_code.tracing import UserCode
from ecgdl.files.atomic import write_atomic
from ecgdl.files.yaml import Scalar
from ecgdl.runs.paths import located, portable

SOURCE = "source"
_COPIED = ("task", "dictionary")  # the keys whose files are settings. Other files may be data of patients
_FOLDERS = ("path", "reference", "encoder")  # the keys under which a bare word is a path


@dataclass(frozen=True, eq=False)
class Source:
    """What a study was made from.

    Attributes:
        config: Its config file, if it has one.
        documents: The content of that, with the overrides.
        code: The user's files that a study from Python runs.
    """

    config: Path | None = None
    documents: Sequence[Mapping[str, Any]] = ()
    code: Sequence[Path] = ()

    @classmethod
    def of_script(cls, parts: Iterable[Any]) -> "Source":
        """The running script, if it is the user's, and the files that define some parts of experiments."""
        modules = {"__main__"}.union(*(UserCode(part, values=False).modules for part in parts))
        files = map(Path, users_files(modules if _is_run_as_script() else modules - {"__main__"}).values())
        return cls(code=sorted(file.absolute() for file in files if file.suffix == ".py" and file.is_file()))

    def write(self, run: Path) -> None:
        """Write the files. Other versions of them move to source-1/, source-2/ and so on. The caller holds the lock."""
        home = self.config.absolute().parent if self.config else Path(sys.path[0] or ".").absolute()
        copies = _Copies(home, run)
        for file in self.code:
            copies.add(file)
        if self.config:
            documents = [{key: value for key, value in each.items() if key != "tracking"} for each in self.documents]
            text = _yaml_text([_with_texts(document, copies.reference_to) for document in documents])
            copies.files[self.config.name] = text.encode()

        folder = run / SOURCE
        earlier = {name: (folder / name).read_bytes() for name in copies.files if (folder / name).is_file()}
        if not earlier.items() <= copies.files.items():
            places = (run / f"{SOURCE}-{number}" for number in itertools.count(1))
            place = next(place for place in places if not place.exists())
            for name, content in earlier.items():
                write_atomic(place / name, content)
        for name, content in copies.files.items() - earlier.items():
            write_atomic(folder / name, content)


def with_data_located(document: dict[str, Any], config: Path) -> dict[str, Any]:
    """A document as it is; or if it is a run folder's copy, with its data also looked for under the data root."""
    folder = config.absolute().parent
    if not (folder.name.startswith(SOURCE) and (folder.parent / "run.json").is_file()):
        return document
    return _with_texts(document, lambda keys, text: str(located(text, folder)) if text.startswith("../") else text)


@dataclass(eq=False)
class _Copies:
    """The files of source/, by their paths in it. `home` is the folder whose layout they keep."""

    home: Path
    run: Path
    files: dict[str, bytes] = field(default_factory=dict)

    def reference_to(self, keys: Sequence[str], text: Scalar) -> str:
        """What a value of the config becomes in its copy. Any file that it names and that belongs there is added."""
        file, colon, name = (part.strip() for part in text.rpartition(":"))
        if colon and name.isidentifier():
            place = text.folder / Path(file).expanduser()
            if file.endswith(".py") and os.path.isfile(place):
                return f"{self.add(place)}:{name}"
            self._add_modules([file], text.folder, Path())
            return text

        place = text.folder / os.path.expanduser(text)
        looks_like_path = keys[-1].rpartition(".")[2] in _FOLDERS or Path(text).suffix or len(Path(text).parts) > 1
        is_path = os.path.isabs(text) or (looks_like_path and text.strip() and os.path.exists(place))
        if not is_path or keys == ["name"] or {"classes", "label_map"} & set(keys):
            return text
        if place.is_file() and set(keys) & set(_COPIED):
            return self.add(place)
        return f"../{portable(place, self.run).removeprefix('./')}"

    def add(self, file: Path) -> str:
        """Add a file, with the modules beside it that it imports. Returns its path in source/."""
        file, home = file.resolve(), self.home.resolve()
        name = file.relative_to(home) if file.is_relative_to(home) else Path(file.parent.name, file.name)
        while self.files.get(name.as_posix(), file.read_bytes()) != file.read_bytes():
            name = "other" / name
        self.files[name.as_posix()] = file.read_bytes()
        if file.suffix == ".py":
            self._add_modules(_imported_by(file, package=""), file.parent, name.parent)
        return name.as_posix()

    def _add_modules(self, modules: Iterable[str], folder: Path, place: Path) -> None:
        """Add those modules that lie in `folder`, with their packages and all that they import, under `place`."""
        waiting, seen = list(modules), set()
        while waiting:
            module = waiting.pop()
            parts = module.split(".")
            if module in seen or parts[0] == "ecgdl" or not all(part.isidentifier() for part in parts):
                continue
            seen.add(module)
            parent, path = module.rpartition(".")[0], Path(*parts)
            waiting.append(parent)
            for name, package in ((path / "__init__.py", module), (path.with_suffix(".py"), parent)):
                if os.path.isfile(folder / name):
                    self.files[(place / name).as_posix()] = (folder / name).read_bytes()
                    waiting += _imported_by(folder / name, package)


def _imported_by(file: Path, package: str) -> list[str]:
    """The full name of all that a file imports. `modulefinder` fails at a folder that has no __init__.py."""
    try:
        nodes = ast.walk(ast.parse(file.read_bytes()))
    except SyntaxError:  # in a module that the study never gets to import
        return []
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import that leads out of the folder
                module = resolve_name("." * node.level + (node.module or ""), package)
                names += [module, *(f"{module}.{alias.name}" for alias in node.names)]
    return names


def _is_run_as_script() -> bool:
    """False for `ecgdl`, `pytest` and the like, whose launchers lie beside the interpreter."""
    script = getattr(sys.modules["__main__"], "__file__", None)
    return script is not None and not Path(script).absolute().is_relative_to(sys.prefix)


def _with_texts(value: Any, change: Callable[[list[str], Scalar], str], keys: Sequence[str] = ()) -> Any:
    """Part of a config, with each text changed. `change` also takes the keys that lead to it."""
    if isinstance(value, Mapping):
        return {key: _with_texts(item, change, [*keys, key.lower()]) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_texts(item, change, keys) for item in value]
    if not isinstance(value, Scalar):
        return value
    changed = Scalar(change(list(keys), value))
    vars(changed).update(vars(value))
    return changed


def _yaml_text(documents: Sequence[Any]) -> str:
    """Each value is written as it was typed, since quotes decide whether it is text."""
    import yaml

    def node(value: Any) -> Any:
        if isinstance(value, Mapping):
            return yaml.MappingNode("tag:yaml.org,2002:map", [(node(key), node(item)) for key, item in value.items()])
        if isinstance(value, list):
            return yaml.SequenceNode("tag:yaml.org,2002:seq", list(map(node, value)))
        text, is_quoted = "null" if value is None else str(value), getattr(value, "quoted", False)
        tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (not is_quoted, False))
        return yaml.ScalarNode(tag, text, style='"' if is_quoted else None)

    return yaml.serialize_all(map(node, documents), allow_unicode=True, width=116)
