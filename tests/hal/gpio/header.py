"""Builds GPIO devices as a site does."""

from hal.drivers import INTERLOCKS, SWITCHES
from hal.wiring import Wiring


def _build(driver, shared, name, needed, settings):
    wiring = Wiring(name, None, None, states=needed, shared=shared)
    return driver.build(wiring, driver.settings.model_validate(settings))


def relays(shared, name="switch", needed=(), **settings):
    return _build(SWITCHES["gpio"], shared, name, needed, settings)


def contact(shared, name="door", **settings):
    return _build(INTERLOCKS["gpio"], shared, name, (), settings)
