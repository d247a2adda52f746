"""From the flat keywords of the Python API and the command line to a study's options and resources.

The options say what is computed. The resources say where it runs and is saved, as `--scheduler` and `--out` do.
"""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from gpurel.errors import InputError, check_names
from gpurel.execution.resources import Resources
from gpurel.networks.registry import network_names
from gpurel.options import DECLARED, Declaration, Options, problems_of
from gpurel.samplers.registry import sampler_names

_RESOURCE_KEYWORDS = {resource.name for resource in fields(Resources)} - {"interrupt"}


class SplitKeywords(NamedTuple):
    options: dict[str, Any]  # not yet checked, as a sweep may give lists
    resources: Resources


def declared_options() -> dict[str, Declaration]:
    """Every option by its keyword, with the registries' names as the choices of `sampler` and `network`."""
    return DECLARED | {
        "sampler": DECLARED["sampler"]._replace(kind=sampler_names()),
        "network": DECLARED["network"]._replace(kind=network_names()),
    }


def checked_options(keywords: Mapping[str, Any]) -> Options:
    """Return the keywords as `Options`. Raises `InputError`, with every value that cannot be used."""
    if problems := problems_of(keywords, declared_options()):
        raise InputError(*problems)
    return Options.of(**keywords)


def split_keywords(given: Mapping[str, Any], caller: str, allowed: Collection[str] = DECLARED) -> SplitKeywords:
    """Part the options from the resources. Any keyword that is neither `allowed` nor a resource raises `InputError`.

    `caller` is the function or command that the message names.
    """
    check_names(given, {*allowed, *_RESOURCE_KEYWORDS}, caller)
    options = {keyword: value for keyword, value in given.items() if keyword in DECLARED}
    resources = {keyword: value for keyword, value in given.items() if keyword not in DECLARED}
    return SplitKeywords(options, Resources(**resources))


def options_and_resources(
    given: Mapping[str, Any], caller: str, allowed: Collection[str] = DECLARED
) -> tuple[Options, Resources]:
    """As `split_keywords`, with the options checked. It suits any study but a sweep, whose options may be lists."""
    options, resources = split_keywords(given, caller, allowed)
    return checked_options(options), resources
