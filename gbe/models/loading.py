"""Opening a saved model."""

from pathlib import Path

from gbe.errors import InputError
from gbe.models.by_group import ByGroup
from gbe.models.competing_risks import CompetingRisks
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.models.multiply_imputed import MultiplyImputed
from gbe.models.schema import MODEL_FILE, model_schema
from gbe.storage import archive


def load(path: str | Path) -> GeneralizedBeran | ByGroup | MultiplyImputed:
    """From a file, a run's ``model`` folder, or the run's folder."""
    given = Path(path).expanduser()
    found = [file for file in (given, given / MODEL_FILE, given / "model" / MODEL_FILE) if file.is_file()]
    if not found:
        raise InputError(f"There is no saved model at {given}. Give the file that save wrote, or a run's folder.")
    model = archive.read(found[0], model_schema(GeneralizedBeran, CompetingRisks, ByGroup, MultiplyImputed))
    if not isinstance(model, GeneralizedBeran | ByGroup | MultiplyImputed):
        raise InputError(f"{found[0]} is not a gbe model. Give the file that save wrote.")
    return model
