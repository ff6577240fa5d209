"""YAML read as text, so that `00`, `1e3` and `no` mean what the setting that takes them expects."""

import re
from pathlib import Path
from typing import Any

from ecgdl._support import limits
from ecgdl.errors import InputError

_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False, "none": None}


class Scalar(str):
    """A value as it was typed.

    Attributes:
        place: Its file and line, for messages.
        folder: What a path in it is relative to.
        quoted: Whether it was marked as text.
    """

    place: str
    folder: Path
    quoted: bool

    def guess(self) -> Any:
        """The value, where nothing says which type is wanted."""
        if self.quoted or not _NUMBER.fullmatch(self):
            return str(self) if self.quoted else _WORDS.get(self.lower(), str(self))
        return int(self) if self.lstrip("+-").isdigit() else float(self)


def parse_yaml(text: str, source: str, folder: Path) -> list[Any]:
    """The documents in `text`, as dicts, lists, None and `Scalar`. Messages call it `source`."""
    import yaml

    # YAML forbids the tabs and the no-break spaces that editors and web pages put in.
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text.replace("\u00a0", " "))
    text = text.replace("\t", " ")
    lines = "\n" in text.strip() or not source.startswith("--")
    try:
        depth = values = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            values += isinstance(event, yaml.NodeEvent)
            if depth > limits.CONFIG_DEPTH:
                raise InputError(f"{source} is nested more than {limits.CONFIG_DEPTH} deep. Flatten it.")
            if values > limits.CONFIG_VALUES:
                raise InputError(f"{source} has over {limits.CONFIG_VALUES:,} values, which is the limit. Split it.")
        nodes = list(yaml.compose_all(text, yaml.SafeLoader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark and lines else ""
        raise InputError(
            f"{source}{line}: this is not valid YAML ({getattr(error, 'problem', None) or error}). Write each "
            "setting as `key: value`, start a title or comment with #, and check brackets and indentation."
        ) from None
    reader = _Reader(source, folder, lines)
    return [reader.value(node, 0) for node in nodes]


class _Reader:
    def __init__(self, source: str, folder: Path, lines: bool) -> None:
        self._source, self._folder, self._lines = source, folder, lines
        self._values = 0

    def value(self, node: Any, depth: int) -> Any:
        self._values += 1
        if self._values > limits.CONFIG_VALUES or depth > limits.CONFIG_DEPTH:
            raise InputError(f"{self._source} grows too large or too deep when its aliases are expanded. Use fewer.")
        if not re.fullmatch(r"tag:yaml.org,2002:\w+", node.tag):
            raise InputError(f"{self._place(node)}: the tag {node.tag} is not allowed in a config. Remove it.")
        if node.id == "scalar":
            return None if node.tag.endswith(":null") else self._scalar(node)
        if node.id == "sequence":
            return [self.value(item, depth + 1) for item in node.value]
        merged: dict[Scalar, Any] = {}
        own: dict[Scalar, Any] = {}
        for key, item in node.value:
            if key.id != "scalar":
                raise InputError(f"{self._place(key)}: a key must be a name, not a list or a mapping.")
            if key.value in own:
                raise InputError(f"{self._place(key)}: '{key.value}' is set twice. Keep one, or make a list.")
            value = self.value(item, depth + 1)
            if key.tag.endswith(":merge") and isinstance(value, dict):
                merged |= value
            else:
                own[self._scalar(key)] = value
        return merged | own

    def _scalar(self, node: Any) -> Scalar:
        scalar = Scalar(node.value)
        scalar.place, scalar.folder, scalar.quoted = self._place(node), self._folder, node.style is not None
        return scalar

    def _place(self, node: Any) -> str:
        return f"{self._source}, line {node.start_mark.line + 1}" if self._lines else self._source
