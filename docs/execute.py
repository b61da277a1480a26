"""Runs the notebooks for the site: ``python docs/execute.py [names]``.

Their outputs are kept outside git, under the hash of their code, where the site's build finds them. A notebook runs
again when its code or the package has changed, and not when only its prose has.
"""

import argparse
import hashlib
import json
import os
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / ".notebook_cache"
NOTEBOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/tutorials/*.ipynb")])


def cells_of(path):
    """Each cell's kind and text."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in cells]


def _entry(path):
    code = json.dumps([text for kind, text in cells_of(path) if kind == "code"])
    return CACHE / f"{path.stem}-{hashlib.sha256(code.encode()).hexdigest()[:16]}.json"


def last_run(path):
    """The ``outputs`` of each code cell and the hash of the ``package`` that made them, or None."""
    entry = _entry(path)
    return json.loads(entry.read_text(encoding="utf-8")) if entry.exists() else None


def _package_hash():
    files = sorted(path for path in (ROOT / "jaxtremes").rglob("*.*") if path.suffix in (".py", ".pyi", ".html"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def _run(path, package):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    os.environ["TQDM_DISABLE"] = "1"  # a page has no use for progress bars
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, coalesce_streams=True)
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    CACHE.mkdir(exist_ok=True)
    for earlier in CACHE.glob(f"{path.stem}-*.json"):
        earlier.unlink()
    _entry(path).write_text(json.dumps({"package": package, "outputs": outputs}), encoding="utf-8")


def main():
    known = {path.stem: path for path in NOTEBOOKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(known)}")
    names, package = parser.parse_args().names, _package_hash()
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no notebook is named {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in names or known:
        if (last_run(known[name]) or {}).get("package") != package:
            print(f"Running {name}", flush=True)
            _run(known[name], package)


if __name__ == "__main__":
    main()
