"""One HTML file that needs nothing else to open."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from labrb import __version__
from labrb.data.files import write_text
from labrb.lab.replay import analyze
from labrb.lab.tuneup_result import TuneUp
from labrb.protocols.analysis import Analysis
from labrb.report.figures import to_png
from labrb.report.sections import Section, joint_budget, of_analysis, of_tune_up, over_time

Result = Analysis | TuneUp | str | Path
MOST_PLOTTED = 30  # Of more runs, only the newest keep their own plots.


def write_report(results: Result | Iterable[Result], path: str | Path = "report.html") -> Path:
    """Report on analyses, tune-ups or saved runs. A folder gets the file `report.html`."""
    given = [results] if isinstance(results, Result) else list(results)
    loaded = [analyze(item) if isinstance(item, str | Path) else item for item in given]
    analyses = [item for item in loaded if isinstance(item, Analysis)]
    sections = joint_budget(analyses) + over_time(analyses)
    for age, item in zip(range(len(loaded), 0, -1), loaded, strict=True):
        for section in of_tune_up(item) if isinstance(item, TuneUp) else [of_analysis(item)]:
            sections.append(section if age <= MOST_PLOTTED else replace(section, plots=()))
    return write_page("labrb report", sections, path)


def write_page(title: str, sections: Sequence[Section], path: str | Path) -> Path:
    path = Path(path)
    path = path if path.suffix.lower() in (".html", ".htm") else path / "report.html"
    write_text(path, render(title, sections))
    return path


def render(title: str, sections: Sequence[Section]) -> str:
    environment = Environment(
        loader=PackageLoader("labrb", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["png"] = lambda plot: base64.b64encode(to_png(plot)).decode()
    template = environment.get_template("page.html")
    return template.render(title=title, sections=sections, version=__version__)
