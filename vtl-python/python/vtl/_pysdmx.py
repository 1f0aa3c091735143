"""The data sets and structures of pysdmx. They are known by their fields, so that pysdmx is never imported."""

from __future__ import annotations

from typing import Any

from ._errors import diagnostic, error_of

_ROLES = {"DIMENSION": "Identifier", "MEASURE": "Measure", "ATTRIBUTE": "Attribute"}

# The table under "Types" in the manual's page on SDMX.
_SDMX_TYPES = {
    "Integer": "BigInteger Integer Long Short Count",
    "Number": "Decimal Float Double InclusiveValueRange ExclusiveValueRange Incremental",
    "Boolean": "Boolean",
    "Duration": "Duration",
    "Date": "GregorianDay DateTime",
    "TimePeriod": "GregorianTimePeriod BasicTimePeriod GregorianYear GregorianYearMonth ReportingTimePeriod "
    "ReportingYear ReportingSemester ReportingQuarter ReportingMonth ReportingWeek ReportingDay",
    "Time": "ObservationalTimePeriod StandardTimePeriod TimeRange ReportingTrimester",
}
_TYPES = {sdmx: own for own, names in _SDMX_TYPES.items() for sdmx in names.split()}


def is_ours(value: object) -> bool:
    return any(kind.__module__.startswith("pysdmx.") for kind in type(value).__mro__)


def is_dataset(value: object) -> bool:
    return is_ours(value) and hasattr(value, "data") and hasattr(value, "structure")


def name_of(dataset: Any) -> str:
    """The id of its dataflow, whose URN ends as `=ECB:EXR(1.0)` does."""
    return str(dataset.short_urn).rpartition(":")[2].partition("(")[0]


def frame_of(name: str, dataset: Any) -> Any:
    """Its observations, each with the attributes of the whole data set."""
    frame = dataset.data
    deletes = "ACTION" in frame and frame["ACTION"].isin(["D", "Delete"]).any()
    if deletes or getattr(dataset.action, "name", None) == "Delete":
        message = f"{name} deletes observations, and so is no data set by itself"
        raise error_of(diagnostic("E558", message, "give the messages as files, and name the input in `revisions`"))
    return frame.assign(**{key: value for key, value in dataset.attributes.items() if key not in frame})


def structure_of(name: str, artefact: Any) -> dict[str, Any] | None:
    """A `Schema`, a `DataStructureDefinition` or a `Dataflow` as a structure file, unless it has only a reference."""
    components = getattr(artefact, "components", None)
    if components is None:
        return None
    measures = sum(own.role.name == "MEASURE" for own in components)
    declared, domains = [], {}
    for own in components:
        entry = {"name": own.id, "role": _ROLES[own.role.name], "data_type": _TYPES.get(own.dtype.value, "String")}
        codes = getattr(own.enumeration, "items", None)
        if own.id == "TIME_PERIOD" and own.role.name == "DIMENSION":
            entry["data_type"] = "TimePeriod"
        elif codes:
            entry |= {"data_type": "String", "subset": own.enumeration.id}
            domains[own.enumeration.id] = [code.id for code in codes]
        elif own.role.name == "MEASURE" and (own.id == "OBS_VALUE" or measures == 1):
            entry["data_type"] = "Number"
        declared.append(entry)
    return {
        "datasets": [{"name": name, "components": declared}],
        "domains": [{"name": key, "parent": "String", "enumerated": codes} for key, codes in domains.items()],
    }
