"""The .fmu file."""

import hashlib
import uuid
import zipfile
from pathlib import Path

from tanred.atomic import replacing
from tanred.formats.writers.fmu.binaries import libraries, model_source
from tanred.formats.writers.fmu.description import description, variable_names
from tanred.formats.writers.fmu.equations import constant_equations
from tanred.formats.writers.fmu.parametric import parametric_equations
from tanred.systems.first_order import System
from tanred.systems.term_system import TermSystem


def save_fmu(
    path: Path, model: System | TermSystem, identifier: str, remarks: list[str]
) -> list[str]:
    """Write the unit, with the `remarks` in its description. Returns notes.

    A `TermSystem` keeps its parameters.
    """
    if isinstance(model, TermSystem):
        equations, notes = parametric_equations(model)
    else:
        equations, notes = constant_equations(model), []
    equations = equations.with_unit_states()
    names = variable_names(model, equations)
    # Importers cache by the GUID, so it is a hash of all that the unit holds.
    digest = hashlib.sha256(f"{identifier}{names}{model_source(equations, '')}".encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    about = " ".join([f"A linear model with {equations.states} states.", *remarks, *notes])
    files = {"modelDescription.xml": description(equations, names, identifier, guid, about)}
    files |= libraries(model_source(equations, guid), identifier)
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return notes + names.notes
