"""What Home Assistant needs to show a site by itself: sensors, and a button that stops a run."""

from controller.cispr.outcome import Json
from controller.mqtt.topics import topic

# Each press needs an id of its own, or the second would count as a repeat of the first.
_ABORT = '{"id": "home-assistant-{{ now().timestamp() }}", "action": "abort"}'


def _within(part: str, expression: str) -> str:
    """Home Assistant shows "None" as unknown."""
    return f"{{{{ value_json.{part}.{expression} if value_json.{part} else None }}}}"


def _sensor(name: str, template: str, unit: str | None = None) -> Json:
    measured = {"unit_of_measurement": unit, "state_class": "measurement"} if unit else {}
    return {"name": name, "value_template": template, **measured}


def _flag(name: str, condition: str, device_class: str | None = None) -> Json:
    flag = _sensor(name, f"{{{{ 'ON' if {condition} else 'OFF' }}}}")
    return flag | ({"device_class": device_class} if device_class else {})


_ENTITIES: dict[str, dict[str, Json]] = {
    "sensor": {
        "activity": _sensor("Activity", "{{ value_json.activity }}"),
        "plan": _sensor("Plan", _within("run", "plan")),
        "progress": _sensor(
            "Progress",
            "{{ (100 * value_json.run.progress) | round if value_json.run else None }}",
            "%",
        ),
        # A sensor's state holds at most 255 characters.
        "prompt": _sensor("Prompt", _within("prompt", "text[:255]")),
        "verdict": _sensor("Last verdict", _within("last_result", "verdict")),
        "scope": _sensor("Last scope", _within("last_result", "scope")),
        "departures": _sensor(
            "Last departures", _within("last_result", "departures | join(', ') | truncate(250)")
        ),
        "margin": _sensor("Last margin", _within("last_result", "margin_db"), "dB"),
        "queued": _sensor("Queued", "{{ value_json.queued }}", "runs"),
        "outbox": _sensor("Unsent", "{{ value_json.outbox.depth }}", "records"),
    },
    "binary_sensor": {
        "problem": _flag("Problem", "value_json.fault or value_json.problem", "problem"),
        "interlock": _flag("Interlock", "value_json.interlock == 'open'", "safety"),
        "simulated": _flag("Simulated", "value_json.simulated"),
    },
    "button": {"abort": {"name": "Abort the run", "command_template": _ABORT, "qos": 1}},
}


def announcements(site: str) -> dict[str, Json]:
    """Each entity's configuration, by the topic on which it is to be retained."""
    # A node's id may hold no dot.
    node = "emcsite_" + site.replace(".", "_dot_")
    shared = {
        "availability_topic": topic(site, "availability"),
        "device": {"identifiers": [f"emcsite-{site}"], "name": f"EMC site {site}"},
        "origin": {"name": "emcsite"},
    }
    found = {}
    for component, entities in _ENTITIES.items():
        key, leaf = ("command_topic", "cmd") if component == "button" else ("state_topic", "state")
        for name, entity in entities.items():
            own = {key: topic(site, leaf), "unique_id": f"emcsite-{site}-{name}"}
            found[f"homeassistant/{component}/{node}/{name}/config"] = entity | own | shared
    return found
