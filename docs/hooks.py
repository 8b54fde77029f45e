"""Let MkDocs build a site from pages that are also read in the repository.

The Markdown files at the repository's top become pages, with no copy of them under docs/. A link
to any other file outside docs/ has nothing to point to on the site, so only its text is kept.
"""

import logging
import os
import re
from inspect import isfunction
from pathlib import Path

from mkdocs.structure.files import File

from ckmeans_spark import ml

log = logging.getLogger("mkdocs.hooks")

DOCS = Path(__file__).resolve().parent
TOP_PAGES = [DOCS.parent / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")]
RELATIVE_LINK = re.compile(r"\[(?P<text>[^][]*)\]\((?P<path>[\w./-]+)(?P<anchor>#[\w-]+)?\)")


def on_pre_build(**_):
    """Say that the stages' methods live where their classes claim to, as mkdocstrings expects."""
    for stage in (getattr(ml, name) for name in ml.__all__):
        for name, method in vars(stage).items():
            if isfunction(method):
                method.__module__ = stage.__module__
                method.__qualname__ = f"{stage.__name__}.{name}"


def on_files(files, config):
    for path in TOP_PAGES:
        files.append(File.generated(config, path.name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    source = Path(page.file.abs_src_path)

    def on_the_site(link):
        target = Path(os.path.normpath(source.parent / link["path"]))
        if target in TOP_PAGES or target.parent == DOCS:
            return f"[{link['text']}]({target.name}{link['anchor'] or ''})"
        if not target.exists():
            log.warning("%s links to %s, which does not exist.", source.name, link["path"])
        return link["text"]

    return RELATIVE_LINK.sub(on_the_site, markdown)
