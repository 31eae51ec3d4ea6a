"""An FMU's modelDescription.xml, with the user's names and units."""

import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from torchlpv import __version__
from torchlpv.model.export.sampled import SampledSystem
from torchlpv.model.export.standalone import Standalone
from torchlpv.model.labels import printable
from torchlpv.model.simulation.steady_state import rest_problem

# A tool that is told nothing else runs the unit for this many samples.
DEFAULT_SAMPLES = 1000


def first_values(system: Standalone) -> np.ndarray:
    """Each real variable before anything is set, in the order of the value references."""
    fitted = system.fitted
    inputs = system.arrivals_at(fitted.reference)[: len(system.input_names)]
    computed = np.zeros(len(system.outputs) + 2 * len(system.states))
    return np.concatenate([inputs, computed, rest_problem(fitted)[0][: fitted.equations.order]])


def description(system: SampledSystem, equation: str, name: str, guid: str, sources: Sequence[str]) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=_text("; ".join(filter(None, map(str.strip, equation.splitlines())))),
        generationTool=f"torchlpv {__version__}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    for kind, more in (
        ("ModelExchange", {}),
        ("CoSimulation", {"canHandleVariableCommunicationStepSize": "true"}),
    ):
        interface = SubElement(
            root, kind, more, modelIdentifier=name, canNotUseMemoryManagementFunctions="true"
        )
        files = SubElement(interface, "SourceFiles")
        for source in sources:
            SubElement(files, "File", name=source)
    variables = _variables(system.continuous)
    if units := sorted({real.attrib["unit"] for real in variables.iter("Real") if "unit" in real.attrib}):
        SubElement(root, "UnitDefinitions").extend([Element("Unit", name=unit) for unit in units])
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    times = {"startTime": 0.0, "stopTime": DEFAULT_SAMPLES / system.fs, "stepSize": 1 / system.fs}
    SubElement(root, "DefaultExperiment", {key: repr(value) for key, value in times.items()})
    root.extend([variables, _structure(system.continuous)])
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _text(text: str) -> str:
    """The text without the characters that XML cannot hold."""
    return re.sub("[\ufffe\uffff]", " ", printable(text)).strip()


def _variables(system: Standalone) -> Element:
    """The real variables in the order of their value references, and then `start_at_rest`."""
    variables, starts, taken = Element("ModelVariables"), first_values(system).tolist(), {"start_at_rest"}

    def add(name: str, meaning: str, causality: str, unit: str, **real: str) -> None:
        while name in taken:
            name += "_"
        taken.add(name)
        reference = len(variables)
        scalar = SubElement(variables, "ScalarVariable", name=name, valueReference=str(reference))
        variability = "fixed" if causality == "parameter" else "continuous"
        scalar.attrib |= {"description": _text(meaning), "causality": causality, "variability": variability}
        real |= {"start": repr(starts[reference])} if causality in ("input", "parameter") else {}
        SubElement(scalar, "Real", real | ({"unit": _text(unit)} if _text(unit) else {}))

    for causality, signals in (("input", system.input_names), ("output", system.output_names)):
        for signal in signals:
            label = system.label(signal)
            add(_text(label.name) or signal, f"The model's {causality} {signal}", causality, label.unit)
    first_state = len(variables) + 1
    for state, size in zip(system.states, system.scale.tolist(), strict=False):
        add(
            f"state.{_text(state)}",
            f"The state {state}",
            "local",
            system.label(state).unit,
            nominal=repr(size),
        )
    for j, state in enumerate(system.states):
        add(
            f"der(state.{_text(state)})", f"The rate of {state}", "local", "", derivative=str(first_state + j)
        )
    for state in system.fitted.equations.states:
        meaning = f"{state} at the start, unless start_at_rest is true"
        add(f"start.{_text(state)}", meaning, "parameter", system.label(state).unit)
    switch = SubElement(variables, "ScalarVariable", name="start_at_rest", valueReference="0")
    meaning = "Whether the run starts at rest under its first input"
    switch.attrib |= {"description": meaning, "causality": "parameter", "variability": "fixed"}
    SubElement(switch, "Boolean", start="true")
    return variables


def _structure(system: Standalone) -> Element:
    """What each output depends on at once, so that a tool sees no algebraic loop where there is none."""
    structure, order = Element("ModelStructure"), len(system.states)
    first_output = len(system.input_names) + 1
    first_state = first_output + len(system.outputs)

    def unknowns(kind: str, indices: Iterable[int]) -> list[Element]:
        found = [Element("Unknown", index=str(index)) for index in indices]
        if found:
            SubElement(structure, kind).extend(found)
        return found

    for unknown, output in zip(
        unknowns("Outputs", range(first_output, first_state)), system.outputs, strict=True
    ):
        arrivals = [system.arrivals[j - order] for j in output.variables if j >= order]
        known = {first_state + j for j in output.variables if j < order}
        known |= {arrival.column + 1 for arrival in arrivals if not arrival.delay}
        unknown.set("dependencies", " ".join(map(str, sorted(known))))
    unknowns("Derivatives", range(first_state + order, first_state + 2 * order))
    unknowns("InitialUnknowns", range(first_output, first_state + 2 * order))
    return structure
