"""Plan files, the user's and the built-in ones."""

from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.formats.toml_files import did_you_mean, read_toml, validate
from controller.methods.equipment.bench import Plan
from controller.methods.registry import METHODS
from controller.methods.setup_record import SetupRecord

BUILT_IN = Path(__file__).parents[2] / "data" / "plans"


def built_in_plan_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def parse_plan(data: dict[str, Any], source: str) -> Plan:
    method = data.get("method")
    if not isinstance(method, str) or method not in METHODS:
        problem = "this key is needed" if method is None else f"{repr(method)[:60]} is unknown"
        raise InputError(f"{source}: method: {problem}. {did_you_mean(str(method), METHODS)}")
    return validate(METHODS[method], data, source)


def built_in_plan(name: str, **changes: object) -> Plan:
    names = built_in_plan_names()
    if name not in names:
        raise InputError(f"There is no built-in plan {name!r}. {did_you_mean(name, names)}")
    return parse_plan(read_toml(BUILT_IN / f"{name}.toml") | changes, name)


def site_plans(folder: Path | None) -> dict[str, Path]:
    """The built-in plans and, before them, those in the site's own folder."""
    paths = [*BUILT_IN.glob("*.toml"), *(folder.glob("*.toml") if folder else ())]
    return dict(sorted({path.stem: path for path in paths}.items()))


def site_plan(asked: str | dict[str, Any], eut: dict[str, Any], folder: Path | None) -> Plan:
    """For a command. A name is only looked up, so that it can't lead anywhere on the disk."""
    data, source = ({}, asked) if isinstance(asked, str) else (asked, "plan")
    if isinstance(asked, str):
        paths = site_plans(folder)
        if asked not in paths:
            raise InputError(
                f"The site has no plan {asked[:70]!r}. {did_you_mean(asked[:70], paths)}"
            )
        data = read_toml(paths[asked])
    if eut and isinstance(data.get("eut", {}), dict):
        data = data | {"eut": data.get("eut", {}) | eut}
    return parse_plan(data, source)


def with_setup_record(plan: Plan, entries: dict[str, Any], source: str) -> Plan:
    """Entries given at submission take the place of the plan's own, key by key."""
    record = validate(SetupRecord, plan.setup_record.as_written() | entries, source)
    return plan.model_copy(update={"setup_record": record})


def load_plan(name_or_path: str) -> Plan:
    path = Path(name_or_path)
    if name_or_path in built_in_plan_names() and not path.is_file():
        return built_in_plan(name_or_path)
    return parse_plan(read_toml(path), str(path))
