"""Running a study at a terminal: its progress bar, its printed result and warnings, and Ctrl-C."""

import logging
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import click

from gpurel.execution.folder import to_json
from gpurel.execution.resources import Resources
from gpurel.output import terminal
from gpurel.output.views.registry import view_of
from gpurel.results.kinds import Study

Shown = TypeVar("Shown", bound=Study)
_INTERRUPTED = 130  # the exit status of a program that SIGINT ended
log = logging.getLogger("gpurel")


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


def _how_to_resume(resources: Resources) -> str:
    if not resources.out:
        return "--out DIR would let it resume"
    return "the same command resumes without --overwrite" if resources.overwrite else "the same command resumes"


def run_at_terminal(
    study: Callable[[Resources, Callable[[Shown], None]], Shown],
    resources: Resources,
    as_json: bool,
    print_text: Callable[[Shown], None],
) -> None:
    """Run a study under a progress bar, and print its result as JSON or by `print_text`. Exits with 130 if interrupted.

    `study` is given the resources, and a function that it calls to show its result before it saves that.
    """
    from gpurel.execution.devices import keep_compiled_kernels, share_gpu_memory  # it imports JAX

    share_gpu_memory()
    keep_compiled_kernels()
    printing_errors: list[BaseException] = []
    with terminal.progress_bar() as (progress, end_bar), resources.interrupt.on_signals():

        def show(result: Shown) -> None:
            end_bar()
            try:
                if as_json:
                    click.echo(to_json(result.to_dict()))
                else:
                    print_text(result)
                print_warnings(view_of(result).warnings())
            except (OSError, SystemExit) as error:  # a closed pipe must not keep the result from being saved
                printing_errors.append(error)

        try:
            study(replace(resources, progress=progress), show)
        except KeyboardInterrupt:
            resources.interrupt.requested = True
    if resources.interrupt.requested:
        log.info(f"interrupted; {_how_to_resume(resources)}")
        sys.exit(_INTERRUPTED)
    if printing_errors:
        raise printing_errors[0]
