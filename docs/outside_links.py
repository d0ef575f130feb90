"""An MkDocs hook: what a page links to outside docs/ joins the site, under repository/.

So one relative link serves both the repository's browser and the site.
"""

import os
import re
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"^```.*?^```|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.S | re.M)
COPIED = {".html", ".png", ".pdf", ".csv", ".tex"}


def address(path):
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    suffix = "" if path.suffix in {".md", *COPIED} else ".md"
    return f"repository/{path.relative_to(ROOT).as_posix()}{suffix}"


def listing(path):
    """A page that shows one file, or all files of a folder."""
    page = f"# {path.relative_to(ROOT)}\n"
    for file in sorted(path.rglob("*.*"), key=lambda file: (file.parent, file)) or [path]:
        if file != path:
            page += f"\n## {file.relative_to(path)}\n"
        page += f"\n````{file.suffix[1:]}\n{file.read_text('utf-8')}````\n"
    return page


def on_files(files, config):
    def add(path):
        file = File.generated(config, address(path), abs_src_path=str(path))
        files.append(file)
        if path.suffix == ".md":
            file.content_string = relinked(path)
        elif path.suffix not in COPIED:
            file.content_string = listing(path)

    def relinked(page):
        def relink(match):
            if not match["target"]:
                return match[0]
            path = (page.parent / match["target"]).resolve()
            if not path.exists():
                raise PluginError(f"{page} links to {match['target']}, which does not exist.")
            if address(path) not in files.src_uris:
                add(path)
            return "](" + os.path.relpath(address(path), Path(address(page)).parent)

        return LINK.sub(relink, page.read_text("utf-8"))

    for file in files.documentation_pages():
        file.content_string = relinked(DOCS / file.src_uri)
    return files
