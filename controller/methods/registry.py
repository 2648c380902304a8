"""Every method, by the name that a plan file gives."""

from controller.methods.ambient_survey import AmbientPlan
from controller.methods.bench import Plan
from controller.methods.radiated import RadiatedPlan

METHODS: dict[str, type[Plan]] = {"radiated": RadiatedPlan, "ambient": AmbientPlan}
