import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import sim
from sim.gym import OffloadingEnv, Policy
from tests.sim.kit import cluster, shared, tasks

FAILING = cluster(3, {"failures": {"up_s": 60, "down_s": 20}}, workload={"batches": 2}, retries=99)
MIXED = shared(nodes=[{}, {"sharing": False}], contention=None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("testbed", [None, FAILING, MIXED])
def test_gymnasiums_own_checker_passes(testbed):
    check_env(gymnasium.make("fogcast/Offloading-v0", testbed=testbed).unwrapped)


@pytest.mark.parametrize("testbed", [sim.Testbed.default(), FAILING, MIXED])
def test_a_policy_does_the_same_as_an_agent_and_as_a_strategy(testbed):
    env = OffloadingEnv(testbed, hazard_cost_s=2)

    def act(observation):
        assert observation in env.observation_space
        return int(observation.sum() * 1000) % env.action_space.n

    (observation, _), total, ended = env.reset(seed=7), 0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(act(observation))
        total += reward
    expected = sim.simulate(testbed, Policy(act, env.kinds), 7, signals=False)
    pd.testing.assert_frame_equal(env.outcome().records, expected.records)
    hazards = expected.records[["overheated", "memory_exceeded"]].to_numpy().sum()
    assert total == pytest.approx(-expected.batches["makespan_s"].sum() - 2 * hazards)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_the_last_action_holds_a_task_back():
    env = OffloadingEnv(cluster(2), graph=tasks(x=3))
    env.reset(seed=0)
    assert [env.step(action)[1:3] for action in (2, np.int64(1))] == [(-1, False), (-3, True)]
    env.reset()
    with pytest.raises(ValueError, match="from 0 to 2, not 3"):
        env.step(3)


def test_an_agent_that_always_holds_is_truncated():
    env = gymnasium.make("fogcast/Offloading-v0", render_mode=None)
    env.reset(seed=0)
    ends = (env.step(env.action_space.n - 1)[2:4] for _ in range(5000))
    assert next(filter(any, ends)) == (False, True)


def test_an_observation_shows_the_room_only_where_nodes_are_shared():
    wide = {"seconds": 1, "cores": 2, "demands": {"memory_bytes": 230 * 2**20}}
    env = OffloadingEnv(MIXED, graph=tasks(x=wide, y=wide, z=wide))
    env.reset(seed=0)
    second, third = (env.step(0)[0][4:].reshape(2, 12)[:, 7:] for _ in range(2))
    np.testing.assert_allclose(second[0], [1, np.log(1.5), 0.5, np.log(1.25), 0.25], rtol=1e-6)
    np.testing.assert_allclose(
        third, [[0, np.log(2), 0.5, np.log(1.5), 0.25], [1, 0, 1, 0, 1]], 1e-6
    )
    assert OffloadingEnv(cluster(2), graph=tasks(x=1)).observation_space.shape == (4 + 2 * 7,)
