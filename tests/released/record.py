"""Write the locks. Run it with the released package first on the path, and never to make a test pass:

python -m tests.released.record
"""

import json
import re
import tempfile
from pathlib import Path

import jax

jax.config.update("jax_enable_x64", True)

import jaxtremes as jx  # noqa: E402
from tests.released import fits, interface  # noqa: E402

HERE = Path(__file__).parent


def write(name, entries):
    lines = [f"{json.dumps(key, ensure_ascii=False)}: {json.dumps(value)}" for key, value in entries.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def result_classes():
    """The classes that the reference shows and nothing exports."""
    pages = "".join(page.read_text("utf-8") for page in Path(jx.__file__).parents[1].glob("docs/reference/*.md"))
    shown, classes = re.findall(r"^::: jaxtremes(?:\.\w+)+\.([A-Z]\w+)$", pages, re.M), interface.our_classes()
    returned = [getattr(value, "__annotations__", {}).get("return") for value in interface.exports().values()]
    found = {name: classes[name][0] for name in shown} | {
        cls.__name__: cls for cls in returned if isinstance(cls, type)
    }
    return {name: cls for name, cls in found.items() if name in classes and cls not in interface.exports().values()}


if __name__ == "__main__":
    built_for_users = (jx.Fit, jx.Posterior)
    write("exports.json", {n: interface.describe(v, v not in built_for_users) for n, v in interface.exports().items()})
    write("classes.json", {name: interface.describe(cls, False) for name, cls in result_classes().items()})
    write("flags.json", interface.flags())
    with tempfile.TemporaryDirectory() as folder:
        write("keys.json", {name: interface.json_keys(name, Path(folder)) for name in interface.COMMANDS})
    write("results.json", {name: fits.outcome(name) for name in fits.CASES})
    (HERE / "saved").mkdir(exist_ok=True)
    for name, file in fits.SAVED.items():
        fits.fitted(name).save(HERE / "saved" / file)
    write("answers.json", {name: fits.answers(jx.load(HERE / "saved" / file)) for name, file in fits.SAVED.items()})
