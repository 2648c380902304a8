import os
from dataclasses import replace

from controller.station import checkup
from controller.station.site import Site
from tests.cli.inside import invoke, invoke_json
from tests.running import emcsite


def doctor(starter, *options, status=0):
    arguments = ("doctor", "--site", starter / "site.toml", "--data", starter / "data", *options)
    checks = invoke_json(*arguments, status=status)["checks"]
    return [f"{each['subject']} {each['state']}: {each['text']}" for each in checks]


def test_a_sound_site_is_identified_and_moved(starter, start_sim):
    start_sim()
    site = starter / "site.toml"
    site.write_text(site.read_text().replace("# calibration_due = 2030", "calibration_due = 2020"))
    said = "\n".join(doctor(starter, "--move"))
    assert "receiver ok: Rohde&Schwarz ESR" in said
    assert "receiver warning: Its calibration is overdue, since 2020-01-31." in said
    assert "antenna factor, 30 MHz to 1 GHz, 6.6 to 23.8 dB" in said
    assert "The turntable went from 0 to 5°. The mast went from 1 to 1.1 m." in said


def test_every_fault_is_listed_and_nothing_moves(starter, start_sim):
    links = start_sim()
    site = starter / "site.toml"
    text = site.read_text().replace(links["receiver"], links["eut_power"])
    site.write_text(text.replace('highest = "4 m"', 'highest = "6 m"'))
    said = doctor(starter, "--move", status=4)
    assert [line.split(":")[0] for line in said if " fault:" in line] == [
        "receiver fault",
        "mast fault",
    ]
    assert said[-1] == "move warning: Nothing was moved, as there are faults."


def test_the_simulators_tables_are_a_fault_beside_a_real_receiver(starter, start_sim, monkeypatch):
    async def as_real(role, device, found):
        text = await identify(role, device, found)
        found[role] = replace(found[role], simulated=False)
        return text

    start_sim()
    identify = checkup._identify
    monkeypatch.setattr(checkup, "_identify", as_real)
    faults = [line.split(" is ")[0] for line in doctor(starter, status=4) if " fault:" in line]
    assert faults == ["bilog fault: simulated-antenna.csv", "bilog fault: simulated-cable.csv"]


def test_real_instruments_do_not_measure_with_the_simulators_tables(
    starter, start_sim, monkeypatch
):
    async def as_real(site):
        return {
            role: replace(each, simulated=False) for role, each in (await connect(site)).items()
        }

    start_sim()
    connect = Site.connect
    monkeypatch.setattr(Site, "connect", as_real)
    done = invoke("run", starter / "plan.toml", "--site", starter / "site.toml", "--data", starter)
    assert done.exit_code == 4
    assert "simulated-antenna.csv is the simulator's" in done.output


def test_the_wire_can_be_logged(starter, start_sim):
    start_sim()
    done = invoke("doctor", "--site", starter / "site.toml", "--trace-io", "--data", starter)
    assert "1A*IDN?" in done.stderr
    assert "EMControl" in done.stderr


def test_make_safe_needs_no_receiver(starter, start_sim, dead_links):
    links = start_sim()
    site = starter / "site.toml"
    site.write_text(site.read_text().replace(links["receiver"], dead_links["receiver"]))
    done = invoke("make-safe", "--site", site, "--data", starter, "--trace-io")
    assert (done.exit_code, "1BST" in done.stderr, "1AST" in done.stderr) == (0, True, True)


def test_another_package_can_add_a_driver(starter, tmp_path):
    info = tmp_path / "acme-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[emcsite.switches]\nacme = acme:DRIVER\nlost = no:X\n")
    (tmp_path / "acme.py").write_text(
        "from hal import Driver, Settings\n"
        "def build(wiring, settings): raise ValueError(f'acme got {wiring.states}')\n"
        "DRIVER = Driver(Settings, build)\n"
    )
    site, text = starter / "site.toml", (starter / "site.toml").read_text()
    for name, said in (("acme", "acme got ('on', 'off')"), ("lost", "can't be loaded")):
        site.write_text(text.replace("scpi-output", name))
        done = emcsite("doctor", "--site", site, env=os.environ | {"PYTHONPATH": str(tmp_path)})
        assert (done.returncode, said in done.stderr) == (2, True)
