"""The report as one HTML page that needs no other file."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxtremes.report import content, figures
from jaxtremes.report.analysis import Analysis


def render(analysis: Analysis) -> str:
    environment = Environment(loader=PackageLoader("jaxtremes.report", "."), autoescape=True, undefined=StrictUndefined)
    drawn = {"models": figures.probabilities, "checks": figures.joint_counts, "dependence": figures.tpdm}
    return environment.get_template("page.html").render(
        analysis=analysis,
        answer=content.answer(analysis),
        data=content.data_summary(analysis),
        sections=content.sections(analysis),
        figures={name: draw(analysis) for name, draw in drawn.items()},
    )
