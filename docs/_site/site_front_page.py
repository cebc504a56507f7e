"""Make the README the front page of the site."""

import shutil

CONTENTS = """

```{toctree}
:hidden:

docs/sections/notebooks
docs/sections/guide
docs/sections/methods
docs/api/index
docs/sections/about
```
"""


def append_contents(app, docname, source):
    """A plain Markdown file cannot hold the table of contents."""
    if docname == app.config.root_doc:
        source[0] += CONTENTS


def write_index(app, exception):
    """Browsers and servers look for index.html."""
    if exception is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("build-finished", write_index)
    app.connect("source-read", append_contents)
    return {"parallel_read_safe": True}
