"""The options of every command that a sweep can run. Jobs may read one flag in different ways."""

import argparse
from importlib import import_module
from typing import Any

from hpc_floquet.cli.parsing import Parser
from hpc_floquet.runtime.errors import InputError

JOBS = ("solve", "fixation", "evolve", "sample", "meanfield", "estimate")


def settings_of(job: str) -> tuple[str, ...]:
    return tuple(import_module(f"{__package__}.{job}").SETTINGS)


def add_job_options(parser: argparse.ArgumentParser) -> None:
    """Each flag once, as plain text that `job_options` reads when the job is known."""
    add = parser.add_argument_group(
        "options of the job", "See each command's own help."
    ).add_argument
    actions = {name: action for job in JOBS[::-1] for name, action in _actions_of(job).items()}
    for name in dict.fromkeys(name for job in JOBS for name in settings_of(job)):
        flag, words = actions[name].option_strings[0], f"for {', '.join(_jobs_with(name))}"
        if actions[name].nargs == 0:
            add(flag, action=argparse.BooleanOptionalAction, help=words)
        else:
            add(flag, metavar=actions[name].metavar, help=words)


def job_options(arguments: argparse.Namespace, job: str) -> dict[str, Any]:
    """The options that were given, as the command `job` reads them."""
    parser, actions, options = Parser(prog="hpc-floquet sweep"), _actions_of(job), {}
    for name in dict.fromkeys(name for each in JOBS for name in settings_of(each)):
        if (value := getattr(arguments, name)) is None:
            continue
        flag = f"--{name.replace('_', '-')}"
        if name not in actions:
            raise InputError(
                f"{flag} is not an option of {job}. "
                f"Leave it out, or give --job {' or '.join(_jobs_with(name))}."
            )
        if isinstance(value, str):
            parser.add_argument(flag, type=actions[name].type or str, choices=actions[name].choices)
            value = getattr(parser.parse_args([f"{flag}={value}"]), name)
        options[name] = value
    return options


def _jobs_with(name: str) -> list[str]:
    return [job for job in JOBS if name in settings_of(job)]


def _actions_of(job: str) -> dict[str, argparse.Action]:
    parser = argparse.ArgumentParser()
    import_module(f"{__package__}.{job}").add_arguments(parser)
    return {action.dest: action for action in parser._actions if action.dest in settings_of(job)}
