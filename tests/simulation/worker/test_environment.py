from globalopt.simulation.worker.environment import child_environment

BINDING = "OMPI_MCA_hwloc_base_binding_policy"


def test_outside_a_rank_nothing_is_taken_away_and_a_lone_solver_may_bind(monkeypatch):
    own = {"OMPI_MCA_btl": "self", "OMPI_MCA_pmix": "ext3x", "PMIX_MCA_gds": "hash", BINDING: "socket"}
    for name, value in own.items():
        monkeypatch.setenv(name, value)
    assert child_environment(None, None, alone=False).items() >= own.items()
    monkeypatch.delenv(BINDING)
    assert child_environment(None, None, alone=False)[BINDING] == "none"
    assert BINDING not in child_environment(None, None, alone=True)
