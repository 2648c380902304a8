"""Every method, by the name that a plan file gives."""

from controller.methods.above_1ghz import Above1GhzPlan
from controller.methods.ambient_survey import AmbientPlan
from controller.methods.apd.method import ApdPlan
from controller.methods.equipment.bench import Plan
from controller.methods.far import FarPlan
from controller.methods.in_situ.plan import InSituPlan
from controller.methods.jog import JogPlan
from controller.methods.ks_x_3141 import KsX3141Plan
from controller.methods.loop import LoopPlan
from controller.methods.ports import ConductedPlan, LasPlan, TelecomPlan
from controller.methods.prohibited.method import ProhibitedBandsPlan
from controller.methods.radiated import RadiatedPlan
from controller.methods.reference_check import ReferenceCheckPlan
from controller.methods.site_attenuation import SiteAttenuationPlan
from controller.methods.substitution.method import SubstitutionPlan

METHODS: dict[str, type[Plan]] = {
    "radiated": RadiatedPlan,
    "ambient": AmbientPlan,
    "jog": JogPlan,
    "loop": LoopPlan,
    "far": FarPlan,
    "conducted": ConductedPlan,
    "telecom": TelecomPlan,
    "las": LasPlan,
    "above-1ghz": Above1GhzPlan,
    "apd": ApdPlan,
    "prohibited-bands": ProhibitedBandsPlan,
    "in-situ": InSituPlan,
    "ks-x-3141": KsX3141Plan,
    "reference-check": ReferenceCheckPlan,
    "substitution": SubstitutionPlan,
    "site-attenuation": SiteAttenuationPlan,
}
