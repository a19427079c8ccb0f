"""One file for each model, named after it, with a function `build(spec) -> Model`."""

import pkgutil

from rangerisk.spec import check_choice

MODELS = tuple(sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)))


def check_model(name: str) -> None:
    check_choice("model", name, MODELS)
