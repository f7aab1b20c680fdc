"""The generator of random testbeds."""

import pytest

import sim
from experiments.studies.testbeds.generator import draw_testbed, service_rate

DRAWN = [draw_testbed(number, seed=1) for number in range(1, 151)]


def test_a_testbed_depends_on_its_seed_and_number_alone():
    assert draw_testbed(7, seed=1) == DRAWN[6] != draw_testbed(7, seed=2)
    for number, testbed in enumerate(DRAWN[:30], 1):
        short = draw_testbed(number, seed=1, promises=20)
        assert short.nodes == testbed.nodes
        assert short.workload.replace(batches=testbed.workload.batches) == testbed.workload
        assert [(d.speed, d.nodes) for d in short.drifts] == [
            (d.speed, d.nodes) for d in testbed.drifts
        ]


def test_the_testbeds_cover_every_feature():
    sizes = [len(testbed.nodes) for testbed in DRAWN]
    assert min(sizes) == 3 and 36 <= max(sizes) <= 40
    for feature in (
        lambda t: t.shared,
        lambda t: t.switches,
        lambda t: t.workload.arrival_gap_s,
        lambda t: t.workload.branches > 1,
        lambda t: len({node.cores for node in t.nodes}) > 1,
        lambda t: any(node.failures for node in t.nodes),
        lambda t: any(drift.batch == 1 for drift in t.drifts),
        lambda t: any(drift.batch > 1 for drift in t.drifts),
        lambda t: any(drift.speed > 1 for drift in t.drifts),
        lambda t: any(drift.nodes for drift in t.drifts),
    ):
        assert 10 <= sum(bool(feature(testbed)) for testbed in DRAWN) <= 100


def test_every_testbed_has_room_for_its_promises_and_streams_are_below_capacity():
    for testbed in DRAWN:
        workload = testbed.workload
        counted = workload.batches - 9 * len(testbed.drifts)
        if workload.arrival_gap_s:
            assert counted >= 20 and counted * workload.pipelines >= 200
            assert 0.19 < 1 / (workload.arrival_gap_s * service_rate(testbed)) < 0.81
        else:
            assert counted == (210 if all(node.failures for node in testbed.nodes) else 200)


def test_files_give_the_testbeds_back(tmp_path):
    for testbed in DRAWN[:20]:
        testbed.save(tmp_path / "bed.toml")
        assert sim.Testbed.load(tmp_path / "bed.toml").model_dump() == testbed.model_dump()


def test_a_wrong_number_is_refused():
    with pytest.raises(ValueError, match="number"):
        draw_testbed(0)
