"""Counts that show how tangled a package's source is: ``python bench/style.py FOLDER``. Nothing is imported."""

import ast
import re
import sys
from collections import Counter
from pathlib import Path

OPTIONS = ("method", "margins", "censoring")
# A NamedTuple's methods are public in spite of their underscores.
TUPLE_METHODS = {"_replace", "_asdict", "_fields", "_make"}


def name_of(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def is_text(node):
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(map(is_text, node.elts))
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def compares_an_option(node):
    sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    return any(name_of(side) in OPTIONS for side in sides) and any(map(is_text, sides))


def subclasses(trees, root):
    classes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    found = {root}
    while more := {node.name for node in classes if found & set(map(name_of, node.bases))} - found:
        found |= more
    return found - {root}


def tests_a_class(node, classes):
    is_test = isinstance(node, ast.Call) and name_of(node.func) in ("isinstance", "issubclass", "is_a")
    return is_test and bool(classes & set(map(name_of, ast.walk(node.args[-1]))))


def is_foreign_private(node):
    if not isinstance(node, ast.Attribute) or not re.match(r"_[^_]", node.attr) or node.attr in TUPLE_METHODS:
        return False
    return ast.unparse(node.value) not in ("self", "cls", "super()", "type(self)")


def definitions(tree):
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}


def export_docstrings(package, trees):
    """One for each name in ``__init__.pyi``; a namespace has its module's."""
    found = []
    for line in ast.parse((package / "__init__.pyi").read_text(encoding="utf-8")).body:
        for alias in line.names:
            path = package.joinpath(*(line.module or alias.name).split("."))
            tree = trees.get(path.with_suffix(".py")) or trees[path / "__init__.py"]
            found.append(ast.get_docstring(definitions(tree).get(alias.name, tree)) or "")
    return found


def counts(package):
    sources = {path: path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.py"))}
    trees = {path: ast.parse(source) for path, source in sources.items()}
    nodes = [(path, node) for path, tree in trees.items() for node in ast.walk(tree)]
    engine = [(path, node) for path, node in nodes if path.is_relative_to(package / "inference")]
    folders = Counter(path.parent for path in sources if path.name != "__init__.py")
    largest, size = folders.most_common(1)[0]
    comparisons = [path for path, node in engine if compares_an_option(node)]
    models = subclasses(trees.values(), "Parametric")
    families = {
        name
        for path, tree in trees.items()
        if "models" in path.relative_to(package).parts
        for name in definitions(tree)
    }
    class_tests = [
        len({(path, node.lineno) for path, node in engine if tests_a_class(node, classes)})
        for classes in (models & families, models)
    ]
    own = {path: {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)} for path, tree in trees.items()}
    private = [node.attr in own[path] for path, node in nodes if is_foreign_private(node)]
    lines = sum(len(source.splitlines()) for source in sources.values())
    untyped = sum(isinstance(node, ast.Name) and node.id == "Any" for _, node in nodes)
    docstrings = export_docstrings(package, trees)
    return {
        "files in the largest folder": f"{size} ({largest.relative_to(package).as_posix()}/)",
        "files directly in inference/": folders[package / "inference"],
        "comparisons of options with strings in inference/": f"{len(comparisons)} in {len(set(comparisons))} files",
        "lines that test a model's class in inference/": class_tests[0],
        "  with GEV, GPD and the other margins' classes": class_tests[1],
        "uses of another file's private members": private.count(False),
        "  with those of other objects in the same file": len(private),
        "Any in 1,000 lines": f"{1000 * untyped / lines:.1f} ({untyped} in {lines:,})",
        "exports": len(docstrings),
        "  with Returns": sum("Returns:" in text for text in docstrings),
        "  with an example": sum(bool(re.search(r">>>|Examples?:|```", text)) for text in docstrings),
    }


if __name__ == "__main__":
    for label, value in counts(Path(sys.argv[1] if len(sys.argv) > 1 else "jaxtremes")).items():
        print(f"{label:<52}{value}")
