"""Estimators and their parts as JSON values and a list of arrays, and back."""

from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpdq.errors import InputError, listing
from dpdq.persistence.container import DTYPES, MalformedError
from dpdq.persistence.stored import STORED

_NAMES = {stored.cls: name for name, stored in STORED.items()}


@dataclass
class Packer:
    """`arrays` gathers each distinct array once, so that parts which share one still do."""

    arrays: list[NDArray[Any]] = field(default_factory=list)
    _places: dict[int, int] = field(default_factory=dict)

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.integer | np.floating):
            value = value.item()
        if isinstance(value, float) and not isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) is tuple:
            return [self.pack(item) for item in value]
        if type(value) is list:
            return {"list": self.pack(tuple(value))}
        if type(value) is dict:
            return {"dict": self.pack(tuple(value.items()))}
        if isinstance(value, np.ndarray) and value.dtype.name in DTYPES:
            return {"array": self._place(value)}
        if type(value) in _NAMES:
            return self._object(value, _NAMES[type(value)])
        raise InputError(
            f"A model file holds only dpdq's own parts, and {type(value).__name__} is not one it "
            "can store without code. Save this estimator with joblib.dump instead."
        )

    def _place(self, array: NDArray[Any]) -> int:
        if id(array) not in self._places:
            self._places[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return self._places[id(array)]

    def _object(self, value: Any, name: str) -> dict[str, Any]:
        stored = STORED[name]
        packed = {
            "type": name,
            "fields": {k: self.pack(getattr(value, k)) for k in stored.arguments},
        }
        if stored.fitted and hasattr(value, stored.fitted[0]):
            packed["fitted"] = {k: self.pack(getattr(value, a)) for k, a in stored.state.items()}
        return packed


def unpack(value: Any, arrays: list[NDArray[Any]]) -> Any:
    match value:
        case list():
            return tuple(unpack(item, arrays) for item in value)
        case {"float": "inf" | "-inf" | "nan" as text}:
            return float(text)
        case {"list": list(items)}:
            return list(unpack(items, arrays))
        case {"dict": list(pairs)}:
            return dict(unpack(pairs, arrays))
        case {"array": int(place)} if 0 <= place < len(arrays):
            return arrays[place]
        case {"type": str(name)}:
            return _object(name, value, arrays)
        case dict():
            raise MalformedError("it holds a value that the format does not allow")
    return value


def _object(name: str, packed: dict[str, Any], arrays: list[NDArray[Any]]) -> Any:
    if name not in STORED:
        raise MalformedError(f"it holds a part of the unknown type {name[:80]!r}")
    stored = STORED[name]

    def named(values: dict[str, Any], expected: list[str]) -> dict[str, Any]:
        if not isinstance(values, dict):
            raise MalformedError(f"its {name} has no fields")
        found = {key: value for key, value in stored.added.items() if key in expected}
        found |= {stored.renamed.get(k, k): unpack(value, arrays) for k, value in values.items()}
        if set(found) != set(expected):
            raise MalformedError(f"its {name} does not have just the fields {listing(expected)}")
        return found

    made = stored.cls(**named(packed["fields"], stored.arguments))
    if "fitted" in packed:
        for key, value in named(packed["fitted"], list(stored.state)).items():
            setattr(made, stored.state[key], value)
        for attribute in stored.dropped:
            setattr(made, attribute, None)
    return made
