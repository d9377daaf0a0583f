"""The method that takes a paper's plant as a model."""

from plantloop.analysis.given_model import AnalysedModel, analyse_model
from plantloop.core.notices import note
from plantloop.core.settings import Settings, setting
from plantloop.plants.catalogue import PLANTS, paper_plant


class PlantChoice(Settings):
    plant: str = setting(
        "wardle-wood", "Plant", "As its paper gives it.", choices={name: plant.title for name, plant in PLANTS.items()}
    )


def choose_plant(settings: PlantChoice) -> AnalysedModel:
    model = paper_plant(settings.plant)
    found = analyse_model(model.in_seconds()).replace(given_in=model.time_unit)
    remark = PLANTS[settings.plant].notice
    return found.replace(warnings=(*found.warnings, note("plant-source", remark))) if remark else found
