"""The Jinja templates, which are inside this package in a wheel and beside it in a checkout."""

from __future__ import annotations

from pathlib import Path


def fill(name: str, /, **values: object) -> str:
    import jinja2

    package = Path(__file__).resolve().parents[1]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([package / "templates", package.parent / "templates"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(name).render(values)
