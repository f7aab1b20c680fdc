from collections import namedtuple
from math import isnan

import psutil
import pytest

from offload.execution import sensors
from offload.records import PREVIOUS

Sensor = namedtuple("Sensor", "current")


def fit_sensors(monkeypatch, **chips):
    found = {name: [Sensor(value) for value in values] for name, values in chips.items()}
    monkeypatch.setattr(psutil, "sensors_temperatures", lambda: found, raising=False)


def test_only_the_processors_temperature_counts(monkeypatch):
    fit_sensors(monkeypatch, cpu_thermal=[51.0], nvme=[70.0])
    assert sensors.temperature_c() == 51
    fit_sensors(monkeypatch, coretemp=[40.0, 47.0])
    assert sensors.temperature_c() == 47
    fit_sensors(monkeypatch, nvme=[70.0])
    assert isnan(sensors.temperature_c())
    monkeypatch.delattr(psutil, "sensors_temperatures")
    assert isnan(sensors.temperature_c())


def test_a_tasks_temperature_is_that_of_its_own_samples(monkeypatch):
    fit_sensors(monkeypatch, cpu_thermal=[99.0])
    node = sensors.Sensors()
    fit_sensors(monkeypatch, cpu_thermal=[50.0])
    trace = node.begin()
    fit_sensors(monkeypatch, cpu_thermal=[90.0])
    assert node.end(node.begin()).temperature_c == 90  # a neighbour
    fit_sensors(monkeypatch, cpu_thermal=[70.0])
    node.sample()
    fit_sensors(monkeypatch, cpu_thermal=[60.0])
    usage = node.end(trace)
    previous = dict(zip(PREVIOUS, usage.statistics, strict=True))
    assert (usage.temperature_c, usage.peak_temperature_c) == (60, 70)
    assert previous["previous_temperature_min"] == 50
    assert previous["previous_temperature_slope"] == pytest.approx(10)


def test_no_temperature_is_invented(monkeypatch):
    fit_sensors(monkeypatch)
    node = sensors.Sensors()
    usage = node.end(node.begin())
    assert isnan(usage.temperature_c)
    assert isnan(usage.peak_temperature_c)
    for name, value in zip(PREVIOUS, usage.statistics, strict=True):
        assert isnan(value) == ("temperature" in name), name
