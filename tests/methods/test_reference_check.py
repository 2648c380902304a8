"""What a reference check's pass covers. Its marks are tested in tests/station."""

import pytest

from controller.station.demo.scenes import scene_for
from controller.station.demo.site import Rig
from controller.station.files.plan_file import built_in_plan
from controller.station.ledger import Ledger
from controller.station.run import Run
from controller.store.runs import Store
from hal.sim.clock import run_virtual
from tests.running import codes


def check(folder, left_out_mhz=(), knee_dbuv=None):
    scene = scene_for("reference-check", "pass", 1, Rig())
    (comb,) = scene.keys["references"]
    baseline = [p for n, p in enumerate(comb["baseline"], 1) if 50 * n not in left_out_mhz]
    if knee_dbuv:
        (antenna,) = scene.keys["antennas"]
        gain = {"points": [["30 MHz", 0.1], ["1 GHz", 0.1]]}
        antenna["preamp"] = {"gain": gain, "compression_dbuv": knee_dbuv}
    run = Run(
        scene.site(references=[comb | {"baseline": baseline}]), built_in_plan("reference-check")
    )
    with Store(folder) as store:
        run_virtual(run.execute(Ledger(store, "demo")))
        return store.result("last")


@pytest.mark.parametrize(
    ("left_out_mhz", "scope"), [((100,), "full"), ((100, 150), "partial"), ((950,), "partial")]
)
def test_a_stretch_without_a_baseline_narrows_the_scope(tmp_path, left_out_mhz, scope):
    result = check(tmp_path, left_out_mhz)
    assert (result["verdict"], result["scope"]) == ("pass", scope)


def test_a_source_that_compresses_the_preamplifier_proves_nothing(tmp_path):
    result = check(tmp_path, knee_dbuv=52.0)
    assert (result["verdict"], codes(result)) == ("inconclusive", ["overload"])
