"""MkDocs hooks that make a site from pages which are written to be read in the repository.

The site has the repository's layout, so a relative link works in both. It holds docs/, the README, every file that
these link to, and a reference page for each package that has an `__all__`.
"""

import importlib
import posixpath
import re
from pathlib import Path
from types import ModuleType
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
PYTHON_PAGE = "docs/python.md"

_LINK_TARGET = re.compile(r"\]\(([^)#:\s]+)[)#]")
_FENCE_WITH_FILE_NAME = re.compile(r"(?m)^```(\w+) (\S+)$")
_TABLE_ROW = re.compile(r"(?m)^\|.*")
_CODE_SPAN = re.compile(r"`[^`]*`")


def on_config(config: MkDocsConfig) -> None:
    """Add the reference to the navigation."""
    pages = [{package.__name__: _page_of(package)} for package in _public_packages()]
    config.nav.append({"Python reference": pages})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Put each file where the repository has it, and add the linked files and the reference."""
    theme_files = [file for file in files if file.src_dir != config.docs_dir]
    manual = [f"docs/{file.src_uri}" for file in files if file not in theme_files and file.inclusion.is_included()]
    listed = ["README.md", *manual]

    site = Files(theme_files)
    for path in _with_linked_files(listed):
        # A page of the manual must be in the navigation. A page that is only linked to need not be.
        inclusion = InclusionLevel.INCLUDED if path in listed else InclusionLevel.NOT_IN_NAV
        site.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls, inclusion=inclusion))

    described: dict[int, str] = {}
    for package in _public_packages():
        site.append(File.generated(config, _page_of(package), content=_reference_of(package, described)))
    return site


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Translate what MkDocs would read differently, and list the packages at the end of the page on Python."""
    markdown = _FENCE_WITH_FILE_NAME.sub(r'```\1 title="\2"', markdown)
    markdown = _TABLE_ROW.sub(lambda row: _without_escaped_bars(row[0]), markdown)
    if page.file.src_uri == PYTHON_PAGE:
        markdown += "\n\n| Package | Holds |\n|---|---|\n"
        for package in _public_packages():
            summary = package.__doc__.splitlines()[0]
            markdown += f"| [`{package.__name__}`](../{_page_of(package)}) | {summary} |\n"
    return markdown


def _without_escaped_bars(row: str) -> str:
    """In a repository's tables, a bar needs a backslash even inside code. MkDocs would show that backslash."""
    return _CODE_SPAN.sub(lambda code: code[0].replace(r"\|", "|"), row)


def _with_linked_files(paths: list[str]) -> list[str]:
    """The paths, and each file that their links reach. MkDocs then reports the links that reach none."""
    found = list(paths)
    for path in found:  # it grows as links are followed
        if not path.endswith(".md"):
            continue
        for target in _LINK_TARGET.findall((ROOT / path).read_text(encoding="utf-8")):
            linked = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
            is_in_repository = not linked.startswith(("../", "/")) and (ROOT / linked).is_file()
            if is_in_repository and linked not in found:
                found.append(linked)
    return found


def _public_packages() -> list[ModuleType]:
    """The packages that have an `__all__`, each before those inside it."""
    folders = sorted(path.parent.relative_to(ROOT) for path in ROOT.glob("ecgdl/**/__init__.py"))
    packages = [importlib.import_module(".".join(folder.parts)) for folder in folders]
    return [package for package in packages if hasattr(package, "__all__")]


def _page_of(package: ModuleType) -> str:
    return f"docs/reference/{package.__name__}.md"


def _reference_of(package: ModuleType, described: dict[int, str]) -> str:
    """A package's page. `described` has the full name of each object on the earlier pages, by its id."""
    parts = [f"# {package.__name__}", package.__doc__]
    for name in sorted(package.__all__, key=str.casefold):
        full_name = f"{package.__name__}.{name}"
        value = getattr(package, name)
        first_name = described.setdefault(id(value), full_name)
        if not callable(value):
            parts.append(f"## `{name}`\n\n{_constant_text(value)}")
        elif first_name == full_name:
            parts.append(f"::: {full_name}")
        else:
            parts.append(f"## `{name}`\n\nThe same as [`{first_name}`][{first_name}].")
    return "\n\n".join(parts)


def _constant_text(value: Any) -> str:
    """A constant has no docstring, so its page shows its value, or the names that it holds."""
    names = value if isinstance(value, dict | tuple | list) else [value]
    return ", ".join(f"`{name}`" for name in names)
