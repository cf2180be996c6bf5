"""`twin list` and `twin show`."""

from typing import TYPE_CHECKING

from twin.cli.shared import (
    JsonOption,
    PatientOption,
    ScenarioArgument,
    SetOption,
    app,
    load,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from human_models import Patient


@app.command("list")
def list_builtin(as_json: JsonOption = False) -> None:
    """List what is built in."""
    from controllers.perception.storage import describe_shipped
    from controllers.registry import BUILTIN
    from human_models import PATIENTS
    from robots.description import builtin_robots
    from robots.settings import read_toml
    from twin.scenario.load import builtin_scenarios
    from twin.scenario.schema import FORMAT

    scenarios = builtin_scenarios().items()
    found = {
        "scenarios": {name: read_toml(path, FORMAT)["notes"] for name, path in scenarios},
        "patients": {name: _traits(patient) for name, patient in PATIENTS.items()},
        "models": describe_shipped(),
        "controllers": dict(BUILTIN),
        "robots": dict.fromkeys(builtin_robots(), ""),
    }
    if as_json:
        print_json(
            {
                kind: [{"name": name, "description": text} for name, text in items.items()]
                for kind, items in found.items()
            }
        )
        return
    for kind, items in found.items():
        print_table([kind, ""], [(f"  {name}", text) for name, text in items.items()])


@app.command()
def show(
    scenario: ScenarioArgument,
    patient: PatientOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print all of a scenario's settings as commented TOML, ready to edit and run."""
    from twin.scenario.write import to_toml

    resolved = load(scenario, settings, patient=patient)
    if as_json:
        print_json(resolved.model_dump(mode="json"))
    else:
        print(to_toml(resolved), end="")


def _traits(patient: "Patient") -> str:
    traits = patient.model_dump(exclude_defaults=True, exclude={"name"})
    return ", ".join(f"{key} {value:g}" for key, value in traits.items()) or "no impairment"
