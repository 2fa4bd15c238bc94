"""A program written against release 0.1.0 keeps working.

`released_interface.json` holds what this file prints when run with that release installed.
Arguments, members and flags may be added; none may go, move or change its default.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import pkgutil
import runpy
import warnings
from pathlib import Path
from unittest import mock

import pymc as pm
import pytest

import pymc_lca

SNAPSHOT = Path(__file__).with_name("released_interface.json")
RELEASED = json.loads(SNAPSHOT.read_text(encoding="utf-8"))
DOCUMENTED_PATHS = [
    "pymc_lca.classical.eigenvalue.EigenvalueCriterion",
    "pymc_lca.classical.fit.MaximumLikelihoodFit",
    "pymc_lca.cli.main",
    "pymc_lca.posterior.classification.ClassificationQuality",
    "pymc_lca.studies.summary.Study",
]
COMMANDS = ["cli", "studies.calibration", "studies.label_switching", "studies.paper"]
# What functions return, and users do not build.
RETURNED = ("EigenvalueCriterion", "MaximumLikelihoodFit", "ClassificationQuality", "Study")
# The hooks between the steps and their base class.
INTERNAL_MEMBERS = {"block_served", "build_update", "kind", "updates"}
# Without these flags, a run is now as long as the data need.
CHOSEN_BY_THE_RUN = {"--draws": "1000", "--tune": "500"}
VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def arguments_of(function):
    """As they are written, with ``/`` and ``*`` where they apply."""
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare))


def members_of(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pymc_lca")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return {name for name in names if not name.startswith("_")}


def describe_names():
    found = {}
    for path in [f"pymc_lca.{name}" for name in pymc_lca.__all__] + DOCUMENTED_PATHS:
        value = pkgutil.resolve_name(path)
        build = value.__init__ if inspect.isclass(value) else value
        found[path] = None if path.endswith(RETURNED) else arguments_of(build)
        for name in sorted(members_of(value) - INTERNAL_MEMBERS) if inspect.isclass(value) else ():
            member = getattr(value, name, None)
            found[f"{path}:{name}"] = arguments_of(member) if inspect.isroutine(member) else None
    return found


def parser_of(command):
    """The parser that ``python -m`` reaches."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse, contextlib.suppress(SystemExit), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*found in sys.modules")
        runpy.run_module(f"pymc_lca.{command}", run_name="__main__")
    return parse.call_args.args[0]


def readings_of(convert):
    """What a flag makes of some texts, without those that it refuses."""
    found = {}
    for text in ("0", "1", "LCA", "tab"):
        with contextlib.suppress(ValueError, argparse.ArgumentTypeError):
            found[text] = str((convert or str)(text))
    return found


def describe_flags(parser, command):
    found, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= describe_flags(subparser, f"{command} {name}")
        elif action.dest != "help":
            position += not action.option_strings
            for flag in action.option_strings or [f"#{position}"]:
                found[f"{command} {flag}"] = {
                    "values": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                    "action": f"{type(action).__name__}({action.const})",
                    "reads": readings_of(action.type),
                }
    return found


def breaks(old, new):
    """How calls that suit the signature ``old`` would fail or change under ``new``."""
    found, order = [], list(new.parameters)
    kinds = {now.kind for now in new.parameters.values()}
    for position, (name, was) in enumerate(old.parameters.items()):
        now = new.parameters.get(name)
        if was.kind in VARIADIC:
            found += [f"{was} is gone"] * (was.kind not in kinds)
        elif now is None:
            found.append(f"{name} is gone")
        elif was.default is not was.empty and repr(now.default) != repr(was.default):
            found.append(f"{was} became {name}={now.default!r}")
        elif was.kind != was.KEYWORD_ONLY and (now.kind != was.kind or order[position] != name):
            found.append(f"{name} has moved")
    for name, now in new.parameters.items():
        if name not in old.parameters and now.default is now.empty and now.kind not in VARIADIC:
            found.append(f"{name} is new and has no default")
    return found


def signature(text):
    arguments = text[1:-1].replace("<factory>", "factory")
    factory = dataclasses._HAS_DEFAULT_FACTORY
    return inspect.signature(eval(f"lambda {arguments}: None", {"factory": factory}))


def test_every_name_keeps_its_arguments_and_defaults():
    found = {}
    for path, arguments in RELEASED["names"].items():
        owner, _, member = path.partition(":")
        value = pkgutil.resolve_name(owner)
        if owner.count(".") == 1:
            assert owner.removeprefix("pymc_lca.") in pymc_lca.__all__
        if member:
            assert hasattr(value, member) or member in members_of(value), path
            value = getattr(value, member, None)
            assert inspect.isroutine(value) == (arguments is not None), path
        if arguments is not None:
            now = inspect.signature(value.__init__ if inspect.isclass(value) else value)
            found[path] = breaks(signature(arguments), now)
    assert not {path: changes for path, changes in found.items() if changes}


def test_the_models_keep_their_attributes():
    table = pymc_lca.simulate("three_class", 20, random_seed=0)
    covariate = pymc_lca.get_design("three_class").direct[0]
    shared = ["n_classes", "allocation", "included", "answers", "rows", "class_dim"]
    coefficients = ["raw_membership_coef", "raw_item_logit", "raw_direct_coef"]
    for build, more, names in (
        (pymc_lca.LCA, {}, shared),
        (pymc_lca.RLCA, {"direct": covariate}, shared + coefficients),
    ):
        with pm.Model():
            block = build(table, ["y1", "y2"], select_items=True, **more)
        assert not [name for name in names if getattr(block, name, None) is None]


@pytest.mark.parametrize("name", [name for name in pymc_lca.__all__ if name.endswith("Step")])
def test_the_steps_keep_the_keywords_that_they_pass_on(name):
    ours = [base for base in getattr(pymc_lca, name).__mro__ if "pymc_lca" in base.__module__]
    taken = {keyword for base in ours for keyword in inspect.signature(base.__init__).parameters}
    assert taken >= {"model", "rng", "initial_point", "compile_kwargs"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_keeps_its_flags(command):
    flags, released = describe_flags(parser_of(command), command), RELEASED["flags"][command]
    for name, was in released.items():
        now = flags[name]
        if command == "cli" and now["default"] == "None":
            now["default"] = CHOSEN_BY_THE_RUN.get(name.split()[-1], "None")
        assert (now["values"], now["default"]) == (was["values"], was["default"]), name
        assert now["action"] == was["action"], name
        assert now["reads"].items() >= was["reads"].items(), name
        assert now["required"] <= was["required"], name
        assert now["choices"] is None or set(was["choices"] or [None]) <= set(now["choices"]), name
    assert not [name for name, now in flags.items() if now["required"] and name not in released]


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ("(a, b=1, d=0, *, c=2, e=3, **more)", []),
        ("(a, b=2, *, c=2, **more)", ["b=1 became b=2"]),
        ("(a, d=0, b=1, *, c=2, **more)", ["b has moved"]),
        ("(a, *, b=1, c=2, **more)", ["b has moved"]),
        ("(a, b=1, *, d)", ["c is gone", "**more is gone", "d is new and has no default"]),
    ],
)
def test_a_break_is_noticed(new, found):
    assert breaks(signature("(a, b=1, *, c=2, **more)"), signature(new)) == found


if __name__ == "__main__":
    flags = {command: describe_flags(parser_of(command), command) for command in COMMANDS}
    print(json.dumps({"names": describe_names(), "flags": flags}, indent=1))
