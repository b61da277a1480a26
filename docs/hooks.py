"""What the site's build adds to MkDocs: the notebooks, formulas that need no script or network, and constructors."""

import base64
import html
import inspect
import pkgutil
import re

import griffe
from execute import NOTEBOOKS, ROOT, cells_of, last_run
from latex2mathml.converter import convert
from mkdocs.structure.files import File

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_NOT_RUN = "*This copy of the manual was built without running this notebook. `make docs` adds its results.*"


def _shown(output, save_picture):
    """One output of a cell, as the page's Markdown."""
    data = output.get("data", {})
    if "image/png" in data:
        return f"![The picture that the code above draws]({save_picture(base64.b64decode(data['image/png']))})"
    if table := re.search(r'<table border="1" class="dataframe">(.*)</table>', data.get("text/html", ""), re.S):
        return f'<div class="output"><table>{table[1]}</table></div>'
    text = output.get("text", data.get("text/plain", ""))
    # A warning starts with its file's path, and ends with its line of code. That of tqdm only says to install widgets.
    text = re.sub(r"^.* TqdmWarning: IProgress not found.*\n.*\n", "", text, flags=re.M)
    text = re.sub(r"^\S+\.py:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", text, flags=re.M)
    return f'<pre class="output">{html.escape(text.rstrip())}</pre>' if text.strip() else ""


def _notebook_files(path, config):
    """A notebook's page and pictures. The site holds them where the repository holds the notebook."""
    source, run, files = path.relative_to(ROOT), last_run(path), []

    def save_picture(content):
        name = f"{path.stem}-{len(files) + 1}.png"
        files.append(File.generated(config, source.with_name(name).as_posix(), content=content))
        return name

    outputs, parts = iter(run["outputs"] if run else ()), []
    for kind, text in cells_of(path):
        if kind == "code":
            parts += [f"```python\n{text}\n```", *(_shown(output, save_picture) for output in next(outputs, ()))]
        else:
            parts.append(re.sub(r"(\]\([./]*)docs/", r"\1", text))
    if not run:
        parts.insert(1, _NOT_RUN)
    parts.append(f'---\n\nThis page is the notebook <a href="{path.name}" download>{source.as_posix()}</a>.')
    page = File.generated(config, source.with_suffix(".md").as_posix(), content="\n\n".join(parts))
    return [page, File.generated(config, source.as_posix(), abs_src_path=str(path)), *files]


def on_files(files, config):
    for path in NOTEBOOKS:
        for file in _notebook_files(path, config):
            files.append(file)


def on_page_markdown(markdown, **_):
    """Links are written to hold in the repository, where the notebooks lie beside docs/ and not in it."""
    return re.sub(r"\]\((?:\.\./(?=(?:\.\./)*notebooks/))?([\w./]+)\.ipynb", r"](\1.md", markdown)


def _mathml(match):
    tag, latex = match[1], html.unescape(match[2])
    formula = convert(latex, display="block" if tag == "div" else "inline")
    spaced = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', formula)
    return f'<{tag} class="formula">{spaced}</{tag}>'


def on_page_content(content, **_):
    return _FORMULA.sub(_mathml, content)


class Constructors(griffe.Extension):
    """Equinox writes a module's ``__init__`` at run time, where reading the source does not find it."""

    def on_class(self, *, cls, **_):
        if cls.parent.is_module and cls.bases and cls.path.split(".")[1] in ("margins", "models", "structure"):
            signature = inspect.signature(pkgutil.resolve_name(cls.path).__init__)
            parameters = [
                griffe.Parameter(
                    name,
                    kind=griffe.ParameterKind[found.kind.name.lower()],
                    default=None if found.default is found.empty else repr(found.default),
                )
                for name, found in signature.parameters.items()
                if not name.startswith("_")
            ]
            cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters)))
