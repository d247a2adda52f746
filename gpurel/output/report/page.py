"""The files of a report: page.html filled in from a result's view, and the figures.

A case's names may hold anything, so the template escapes all text, and figures go in as images, which can run nothing.
"""

import base64
import io
import warnings
from importlib import resources

from gpurel.execution.folder import REPORT, settings_of
from gpurel.output.drawing import STYLE, ReportFigure
from gpurel.output.formatting import format_option
from gpurel.output.views.base import View
from gpurel.output.views.registry import view_of
from gpurel.results.kinds import Study

_MOST_ROWS = 2000  # of a table on the page; the rest are left out
_DOTS_PER_INCH = 130


def _image(figure: ReportFigure, image_format: str) -> bytes:
    content = io.BytesIO()
    metadata = {"Date": None} if image_format == "svg" else None  # so that the same result gives the same file
    figure.figure.savefig(content, format=image_format, dpi=_DOTS_PER_INCH, metadata=metadata)
    return content.getvalue()


def _how_it_was_run(view: View) -> list[tuple[str, str]]:
    """Return the names and values that close the page."""
    record = view.record()
    varied = view.varied_options()
    settings = settings_of(record.options)
    options = [f"{name} = {format_option(value)}" for name, value in settings.items() if name not in varied]
    return [
        *view.choices().items(),
        ("options", ", ".join(options) or "the defaults"),
        ("seed", "as in the table" if "seed" in varied else str(record.seed)),
        ("hash of the case", record.case_hash),
        ("version", f"gpurel {record.version}"),
    ]


def _page(view: View, figures: list[ReportFigure], svg_images: list[bytes]) -> str:
    import jinja2  # only a report needs it

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    tables = view.report_tables()
    return template.render(
        title=view.title,
        record=view.record(),
        outcome=view.outcome(),
        warnings=view.warnings(),
        leading=tables.leading,
        figures=[(figure, base64.b64encode(image).decode()) for figure, image in zip(figures, svg_images)],
        folded=tables.folded,
        how_it_was_run=_how_it_was_run(view),
        most_rows=_MOST_ROWS,
    )


def report_files(study: Study, image_format: str) -> dict[str, bytes]:
    """Return the contents of a report's files, by their paths within a folder.

    `image_format` is that of the figures' own files. The page always holds them as SVG.
    """
    import matplotlib  # it is slow to import

    view = view_of(study)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # A case's names may be in a script that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figures = list(view.figures())
        svg_images = [_image(figure, "svg") for figure in figures]
        images = svg_images if image_format == "svg" else [_image(figure, image_format) for figure in figures]

    files = {}
    for number, (figure, image) in enumerate(zip(figures, images), start=1):
        files[f"figures/{number:02}-{figure.name}.{image_format}"] = image
    files[REPORT] = _page(view, figures, svg_images).encode(errors="replace")
    return files
