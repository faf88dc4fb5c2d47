"""Reading a net leaves other threads their warnings, their log and their random numbers."""

import logging
import random
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandapower as pp
import pandapower.networks as pn
from grid_samples import feeder
from pandapower.networks import kerber_networks

import sparsekron as sk
from sparsekron.grids.formats.pandapower import named_network


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def test_only_the_reading_thread_is_silenced(monkeypatch, caplog):
    def speak(text):
        warnings.warn(text, stacklevel=1)
        logging.getLogger("pandapower.run").warning(text)

    def runpp(_net, **_options):
        speak("inside")
        in_another_thread(lambda: speak("beside"))

    net = feeder()
    monkeypatch.setattr(pp, "runpp", runpp)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        sk.from_pandapower(net)
        speak("after")
    assert [str(warning.message) for warning in heard] == caplog.messages == ["beside", "after"]


def test_reads_that_overlap_leave_nothing_behind():
    net, logger = feeder(), logging.getLogger("pandapower")
    sk.from_pandapower(net)
    before = list(warnings.filters), logger.level, list(logger.filters)
    with ThreadPoolExecutor(3) as pool:
        assert {read.boundary for read in pool.map(sk.from_pandapower, [net] * 6)} == {(0, 3)}
    assert (warnings.filters, logger.level, logger.filters) == before


def test_seeded_draws_are_apart_from_the_programs(monkeypatch):
    def draws():
        first = kerber_networks.rd.random()
        beside = in_another_thread(lambda: [random.random(), kerber_networks.rd.random()])
        return [first, kerber_networks.rd.random()], beside

    monkeypatch.setattr(pn, "draws", draws, raising=False)
    random.seed(5)
    own, beside = named_network("draws")
    seeded, program = random.Random(0), random.Random(5)
    assert own == [seeded.random() for _ in range(2)]
    assert [*beside, random.random()] == [program.random() for _ in range(3)]
