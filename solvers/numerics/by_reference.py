"""Lets compiled code pass a named tuple as one pointer.

Numba passes a tuple by value, as seven machine arguments for each array in it. A problem's nested tuples
hold up to a hundred arrays, and calls with so many arguments are slow to compile. Compiled code can read the
fields of a tuple that is passed by pointer, but cannot build, unpack or return one.
"""

from __future__ import annotations

from typing import Any, TypeVar

import numba
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def by_reference(tuple_class: Class) -> Class:
    """Make compiled code pass the instances of a named tuple by pointer."""
    typeof_impl.register(tuple_class)(_type_of)
    return tuple_class


class _Reference(types.Type):
    """Numba's type of a pointer to a struct with a named tuple's fields."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"{name}({', '.join(f'{field}: {kind}' for field, kind in fields.items())})")


def _type_of(value: Any, _: Any) -> _Reference:
    return _Reference(
        type(value).__name__, {name: numba.typeof(field) for name, field in value._asdict().items()}
    )


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        struct = manager.lookup(types.Tuple(list(reference.fields.values())))
        super().__init__(manager, reference, struct.get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.fields.get(name)


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, list(reference.fields).index(name)))


@unbox(_Reference)
def _copy_to_stack(reference: _Reference, instance: Any, unboxer: Any) -> Any:
    """Copy a Python tuple's fields to the stack of the call, and return their address."""
    builder = unboxer.builder
    # The arrays are only borrowed, so nothing counts references to them, even in a function that allocates.
    api = unboxer.context.subtarget(enable_nrt=False).get_python_api(builder)
    pointer = cgutils.alloca_once(builder, unboxer.context.get_value_type(reference).pointee)
    is_error = cgutils.false_bit
    for index, kind in enumerate(reference.fields.values()):
        item = api.tuple_getitem(instance, index)
        slot = cgutils.gep_inbounds(builder, pointer, 0, index)
        if isinstance(kind, types.Array):
            # One call fills the slot. Numba's own unboxing adds checks of what the signature already says.
            status = api.numba_array_adaptor(item, builder.bitcast(slot, api.voidptr))
            has_failed = cgutils.is_not_null(builder, status)
        else:
            field = api.to_native_value(kind, item)
            builder.store(field.value, slot)
            has_failed = field.is_error
        is_error = builder.or_(is_error, has_failed)
    return NativeValue(pointer, is_error=is_error)
