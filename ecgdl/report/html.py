"""The templates of report.html and of what a notebook shows. Whatever is put into them stays text."""

from functools import singledispatch
from typing import Any


def template(name: str, **functions: Any) -> Any:
    """A Jinja template of `templates/`, which may call the given functions."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgdl.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(functions)
    return environment.get_template(name)


@singledispatch
def view(value: object) -> str | None:
    """HTML for a class that cannot make its own, because the tables are built on it. `notebook` registers those."""
    return None


def render(macro: str, **values: Any) -> str:
    """HTML for a notebook, from a macro of notebook.html."""
    content = getattr(template("notebook.html").module, macro)(**values)
    # These classes keep Jupyter from reading dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{content}</div>'
