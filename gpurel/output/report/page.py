"""The report's page. The template escapes all text, and figures go in as images, which can run nothing."""

import base64
import io
import warnings
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib

from gpurel.execution.folder import settings_of
from gpurel.output import terminal as display
from gpurel.output import views
from gpurel.output.loading import Study
from gpurel.output.report.drawing import STYLE, Drawn
from gpurel.output.report.run_figures import run_figures
from gpurel.output.report.study_figures import (
    credit_figures,
    replay_figures,
    sensitivity_figures,
    sweep_figures,
    transfer_figures,
)
from gpurel.output.views import Table
from gpurel.results.credit import Credit
from gpurel.results.replay import Replay
from gpurel.results.run import PERIODS, Result
from gpurel.results.sweep import Sweep
from gpurel.results.transfer import Transfer

_MOST_ROWS = 2000
_KINDS = {"Result": "Reliability", "Sweep": "Sweep", "Sensitivity": "Sensitivities", "Credit": "Capacity credit"}
_KINDS |= {"Transfer": "Transfer capability", "Replay": "Contingency"}


def _run_tables(result: Result) -> tuple[list[Table], list[Table]]:
    """Those that lead the page, and those that are folded away."""

    def indices(title: str, heading: str, table: Any) -> list[Table]:
        return [Table(title, *display.indices_table(heading, table.items(), display.format_estimate))] if table else []

    first = Table("Indices", *display.indices_table("", display.system_rows(result), display.format_estimate))
    others = [
        [words.split(":")[0], display.format_estimate(result.indices[name]) + words.split("}")[1]]
        for name, words in display.SINGLE_LINES.items()
        if name in result.indices
    ]
    leading = [first, *[Table("Other indices", ["", "Value"], others)] * bool(others)]
    leading += indices(
        "Shed by cause", "Cause", {name.replace("_", " "): one for name, one in (result.shed_by_cause or {}).items()}
    )
    if result.dynamics:
        leading.append(Table("Contingencies", *display.dynamics_table(result.dynamics)))
    if result.distributions:
        leading.append(Table("Years and events", *display.distributions_table(result.distributions)))
    causes = [[one.description, *map(display.format_estimate, (one.lolp, one.epns_mw))] for one in result.causes]
    folded = [Table("Causes", ["Cause", "LOLP", "EPNS MW"], causes)] * bool(causes) + indices(
        "By bus", "Bus", result.buses
    )
    folded += indices("What the failures of each component add", "Component", result.contingencies)
    for kind in PERIODS:
        folded += indices(f"By {kind.replace('_', ' and ')}", kind.capitalize(), getattr(result, f"by_{kind}"))
    return leading, folded


def _contents(study: Study) -> tuple[list[Table], list[Drawn], list[Table]]:
    if isinstance(study, Result):
        leading, folded = _run_tables(study)
        return leading, run_figures(study), folded
    tables = views.tables_of(study)
    if isinstance(study, Sweep):
        return (tables, sweep_figures(study), []) if len(study.points) <= 24 else ([], sweep_figures(study), tables)
    if isinstance(study, Transfer):
        return tables, list(transfer_figures(study)), []
    if isinstance(study, Replay):
        return tables, list(replay_figures(study)), []
    if isinstance(study, Credit):
        return tables, list(credit_figures(study)), []
    return tables[:1], list(sensitivity_figures(study)), tables[1:]


def _image(drawn: Drawn, kind: str) -> bytes:
    content = io.BytesIO()
    drawn.figure.savefig(content, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()


def report_files(study: Study, kind: str) -> dict[str, bytes]:
    """By their paths within a folder. `kind` is the format of the figures' own files."""
    record = study.points[0].result if isinstance(study, Sweep) else study
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        leading, figures, folded = _contents(study)
        vectors = [_image(drawn, "svg") for drawn in figures]
        images = vectors if kind == "svg" else [_image(drawn, kind) for drawn in figures]
    varied = study.points[0].parameters if isinstance(study, Sweep) else {}
    options = {name: value for name, value in settings_of(record.options).items() if name not in varied}
    facts = [
        *(views.sweep_choices(study) if isinstance(study, Sweep) else display.choices_of(study)),
        ("options", ", ".join(f"{name} = {views.shown(value)}" for name, value in options.items()) or "the defaults"),
        ("seed", "as in the table" if "seed" in varied else str(record.seed)),
        ("hash of the case", record.case_hash),
        ("version", f"gpurel {record.version}"),
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).render(
        kind=_KINDS[type(study).__name__],
        record=record,
        outcome=views.outcome_of(study),
        warnings=views.warnings_of(study),
        leading=leading,
        figures=[(drawn, base64.b64encode(vector).decode()) for drawn, vector in zip(figures, vectors)],
        folded=folded,
        facts=facts,
        most_rows=_MOST_ROWS,
    )
    named = {f"figures/{at:02}-{drawn.name}.{kind}": image for at, (drawn, image) in enumerate(zip(figures, images), 1)}
    return named | {"report.html": page.encode(errors="replace")}
