from tests.bench.fault_campaign import campaign


def test_a_short_fault_campaign_loses_nothing(tmp_path):
    summary = campaign(tmp_path, kills=6, seed=1)
    assert sum(summary["kills"].values()) == 6
    assert summary["runs"] >= 2
    assert summary["resumes"] >= 1
