from tests.bench.fault_campaign import PLAN, campaign


def test_a_short_fault_campaign_loses_nothing(tmp_path, monkeypatch):
    # Around the one line that fails. The run still passes through every stage.
    narrow = PLAN | {"start": "215 MHz", "stop": "235 MHz"}
    monkeypatch.setattr("tests.bench.fault_campaign.PLAN", narrow)
    summary = campaign(tmp_path, kills=6, seed=1)
    assert sum(summary["kills"].values()) == 6
    assert summary["runs"] >= 2
    assert summary["resumes"] >= 1
