"""Reading a catalogue: its designs, their prices and their testbeds."""

import tomllib
from pathlib import Path

import pytest

import sim

SAMPLE = Path(__file__).parents[1] / "samples" / "catalogue-v2.toml"


def read(text):
    return sim.Catalogue.checked(tomllib.loads(text), "shop.toml")


def test_the_stored_sample_gives_its_designs_prices_and_testbeds():
    catalogue = sim.Catalogue.load(SAMPLE)
    designs = {catalogue.describe(design): design for design in catalogue}
    # No pi, or 1 or 2 with two coolings on a cable or on either Wi-Fi; each with two uplinks.
    assert len(designs) == len(list(catalogue)) == 2 * (1 + 2 * 2 * 3)
    prices = {
        "1 × old + orchestrator (slow)": 0,
        "1 × old + 1 × pi (intake-fan, cable) + orchestrator (slow)": 9,
        "1 × old + 2 × pi (bare, cable) + orchestrator (fast)": 35 + 6 + 9.5,
        "1 × old + 2 × pi (intake-fan, radio) + wifi (200) + orchestrator (slow)": 35 + 12 + 25,
    }
    assert {name: catalogue.price(designs[name]) for name in prices} == prices
    alone, _, _, largest = (catalogue.testbed(designs[name]) for name in prices)
    assert ([node.name for node in alone.nodes], alone.switches, alone.drifts) == (["old"], (), ())
    assert [node.name for node in largest.nodes] == ["old", "pi-1", "pi-2"]
    assert largest.nodes[2] == sim.Node(
        name="pi-2", cooling="intake-fan", via="wifi", bandwidth_mbit=35
    )
    assert largest.switches == (sim.Switch(name="wifi", bandwidth_mbit=200),)
    assert largest.drifts == (sim.Drift(speed=0.8, nodes=["pi-2"]),)
    assert (largest.ambient_c, largest.orchestrator.bandwidth_mbit) == (28, 100)


def test_a_testbed_is_a_catalogue_of_one_design():
    file = Path(sim.__file__).parent / "spec" / "testbed.toml"
    catalogue = sim.Catalogue.load(file)
    [design] = catalogue
    assert (catalogue.testbed(design), catalogue.price(design)) == (sim.Testbed.load(file), 0)


def test_a_switch_behind_a_used_one_is_bought_and_an_owned_one_is_not():
    catalogue = read("""
        switches = [
            { name = "far", price = 7, via = "near" }, { name = "near", price = 20, via = "old" },
            { name = "old", price = 100, owned = true }, { name = "unused", price = 1000 },
        ]
        nodes = [{ name = "pi", price = 0.1, count = 3, via = "far" }]
    """)
    assert [catalogue.price(design) for design in catalogue] == [27.3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("prise = 3", "nodes['pi']: unknown key 'prise'; did you mean 'price'?"),
        ("memory = 3", "write 'memory_mib'"),
        ("price = -3", "price: should be greater than or equal to 0, not -3"),
        ("price = nan", "price: should be a finite number"),
        ('price = "£3"', "price: should be a bare number"),
        ("count = { max = 3 }", "needs a price, or owned = true"),
        ("count = [0, 3]", "count: should be a number, or { min = 0, max = 4 }"),
        ("count = { min = 3, max = 1 }", "min (3) is above max (1)"),
        ("count = { min = 0, maks = 1 }", "count.maks: unknown key"),
        ("count = 0", "every count is 0"),
        ("owned = -1", "owned: should be greater than or equal to 0"),
        ('cooling = ["bare", "closed"]', "to offer several, write choices.cooling"),
        ('choices.cooling = ["bare"]', "each needs named options"),
        ("choices.cooling = { fan = 2 }", "nodes['pi'] with fan: unknown cooling 'fan'"),
        ("choices.coling = { bare = 2 }", "did you mean 'cooling'?"),
        ("choices.cooling = { bare = -2 }", "choices.cooling.bare: price: should be greater"),
        ("choices.size.big = { count = 2 }", "cannot set the name or the count"),
        ("choices.link = { a = {}, b = { via = 'wfi' } }", "there is no switch 'wfi'"),
        ("choices.a.x = { speed = 2 }\nchoices.b.y = { speed = 3 }", "two choices set 'speed'"),
        ("[[nodes]]\nname = 'pi'\nprice = 1\ncount = { max = 2 }", "the name 'pi' is taken"),
        ("[[nodes]]\nname = 'a-2'\n[[nodes]]\nname = 'a'\ncount = 2", "the name 'a-2' is taken"),
        ("[[drifts]]\nspeed = 2\nnodes = ['pj']", "there is no node 'pj'"),
        ("[workload]\npipelins = 2", "did you mean 'pipelines'?"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(sim.TestbedError, match=r"^shop\.toml: ") as caught:
        read(f'[[nodes]]\nname = "pi"\n{keys}')
    assert message in str(caught.value)


def test_a_later_version_is_refused():
    with pytest.raises(sim.TestbedError, match="upgrade fogcast"):
        read('version = 3\n[[nodes]]\nname = "pi"\nwarranty = 2')
