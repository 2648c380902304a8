"""A program written against a release works in every later one."""

import dataclasses
import inspect
import json
from pathlib import Path
from urllib.request import urlopen

import typer

import controller
import hal
from controller.cli import app
from controller.formats.limit_files import BUILT_IN
from controller.methods.registry import METHODS
from controller.mqtt.topics import topic
from controller.station.files.plan_file import built_in_plan_names
from controller.station.files.site_file import SiteFile
from controller.station.service.commands import ACTIONS
from controller.web.api import Api
from hal import drivers
from hal.registry import Registry
from tests.daemon import Daemon, wait_for
from tests.release.pins import assert_pinned, keys_in_schema, keys_of
from tests.running import PLAN, emcsite_json

PACKAGE = Path(controller.__file__).parent
PICTURE = PACKAGE.parent / "docs" / "page.png"


def arguments_of(function, name):
    yield f"{'async ' * inspect.iscoroutinefunction(function)}{name}()"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        required = " (required)" * (each.default is each.empty)
        yield f"{name}({place}: {each.name}){required}"


def members_of(thing, name):
    yield name
    if inspect.isfunction(thing):
        yield from arguments_of(thing, name)
    if dataclasses.is_dataclass(thing):
        yield from arguments_of(thing, name)
    bases = thing.__mro__ if inspect.isclass(thing) else ()
    for base in (each for each in bases if each.__module__.startswith(("hal", "controller"))):
        for key, member in (vars(base) | inspect.get_annotations(base)).items():
            if inspect.isfunction(member) and not key.startswith("_"):
                yield from arguments_of(member, f"{name}.{key}")
            elif not key.startswith(("_", "model_")):
                yield f"{name}.{key}"


def test_the_python_api():
    assert_pinned(
        "python",
        (
            line
            for package in (controller, hal)
            for name in package.__all__
            for line in members_of(getattr(package, name), f"{package.__name__}.{name}")
        ),
    )


def test_commands_and_flags():
    lines = []
    for name, command in typer.main.get_command(app).commands.items():
        lines.append(name)
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            flags = [*each.opts, *each.secondary_opts]
            for flag in [f"argument {arguments.index(each) + 1}"] if each in arguments else flags:
                lines.append(f"{name} {flag}{' (required)' * each.required}")
    assert_pinned("commands", lines)


def test_the_keys_of_site_and_plan_files():
    models = {"site": SiteFile} | {f"plan:{name}": plan for name, plan in METHODS.items()}
    lines = [f"built-in plan {name}" for name in built_in_plan_names()]
    lines += [f"built-in limit {path.stem}" for path in BUILT_IN.glob("*.toml")]
    for registry in (each for each in vars(drivers).values() if isinstance(each, Registry)):
        models |= {f"{registry._group}:{name}": each.settings for name, each in registry.items()}
    for name, model in models.items():
        lines += [name, *keys_in_schema(model.model_json_schema(), f"{name} ")]
    assert_pinned("files", lines)


def test_topics_and_their_messages():
    schemas = {path.stem: json.loads(path.read_text()) for path in PACKAGE.glob("data/schemas/*")}
    lines = [topic("SITE", leaf) for leaf in ("availability", *schemas)]
    for leaf, schema in schemas.items():
        lines += keys_in_schema(schema, f"{leaf} ")
    for action, command in ACTIONS.items():
        lines += keys_in_schema(command.model_json_schema(), f"cmd:{action} ")
    assert_pinned("mqtt", lines)


def test_routes_and_what_they_and_the_commands_print(tmp_path):
    data, trace = tmp_path / "data", tmp_path / "trace.csv"
    trace.write_text("Frequency (MHz),Level (dBuV)\n1,30\n1.004,58\n1.008,30\n")
    plan = PLAN | {"start": "222 MHz", "stop": "228 MHz"}
    with Daemon(data, "--demo", "--speed", 10_000, "--http", "127.0.0.1:0") as daemon:
        daemon.ask("run", plan=plan)
        wait_for(lambda: (state := daemon.state())["last_result"] and state["run"] is None)
        photo = emcsite_json("attach", "last", PICTURE, "--data", data)
        lines = list(keys_of(photo, "attach "))
        for route in Api.routes(object.__new__(Api)):
            lines.append(f"{route.method} {route.path}")
            if route.method == "GET" and not route.path.endswith(("report", "}}")):
                with urlopen(daemon.url + route.path.format(run="last")) as answer:
                    lines += keys_of(json.load(answer), f"{route.path} ")
    judged = ("--limit", "cispr22-b-mains", "--detector", "qp", "--data", data)
    for name, printed in {
        "show": emcsite_json("show", "last", "--path", "--data", data),
        "evaluate": emcsite_json("evaluate", trace, *judged, status=1),
        "inspect": emcsite_json("inspect", trace),
        "limits": emcsite_json("limits"),
        "limits--at": emcsite_json("limits", "ks-x-3141-b", "--at", "100MHz"),
    }.items():
        lines += keys_of(printed, f"{name} ")
    assert_pinned("json", lines)
