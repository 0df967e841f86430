"""The base of oscillators, links and estimators: frozen dataclasses that are also pytrees."""

import copy
import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that shapes the compiled program: a new value recompiles."""
    return dataclasses.field(default=default, metadata={"static": True})


def traced(default: Any = dataclasses.MISSING) -> Any:
    """A field that `jit`, `vmap` and `grad` see as data."""
    return dataclasses.field(default=default, metadata={"static": False})


class ByContent:
    """Makes a NumPy array hashable, so that it can be static."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array
        self.key = (array.shape, array.dtype.str, array.tobytes())

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self.key == other.key


@dataclass_transform(frozen_default=True, eq_default=False)
class Node:
    """Subclasses become frozen dataclasses and pytrees, compared and hashed by content."""

    fields_are_static: ClassVar[bool] = False
    optional_from: ClassVar[str] = ""
    """Fields from this one on are stored only where they are set, so that adding one renames nothing."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        is_static = {field.name: field.metadata.get("static", cls.fields_are_static) for field in fields}
        fixed_names = [name for name in is_static if is_static[name]]
        leaf_names = [name for name in is_static if not is_static[name]]

        def flatten(node: Node) -> tuple[list[Any], tuple[Hashable, ...]]:
            fixed = (getattr(node, name) for name in fixed_names)
            leaves = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaf_names]
            return leaves, tuple(ByContent(each) if isinstance(each, np.ndarray) else each for each in fixed)

        def unflatten(fixed: tuple[Hashable, ...], leaves: Iterable[object]) -> Node:
            # Skips __post_init__: JAX rebuilds trees around placeholders that no check would accept.
            node = object.__new__(cls)
            values = (value.array if isinstance(value, ByContent) else value for value in fixed)
            node._set(**dict(zip(fixed_names, values, strict=True)))
            node._set(**dict(zip(leaf_names, leaves, strict=True)))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _set(self, **values: object) -> None:
        """Assign fields while the node is being built."""
        self.__dict__.update(values)

    def changed(self, **values: object) -> Self:
        """A copy with these fields, which are not checked again."""
        node = copy.copy(self)
        node._set(**values)
        return node

    def _content(self) -> Hashable:
        leaves, structure = jax.tree.flatten(self)
        keys = (id(x) if isinstance(x, jax.core.Tracer) else ByContent(np.asarray(x)) for x in leaves)
        return structure, tuple(keys)

    def __hash__(self) -> int:
        return hash(self._content())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self._content() == other._content()
