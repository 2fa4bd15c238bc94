"""Named arrays and numbers packed into one array of words, which kernels take by address.

A named tuple of arrays reaches a kernel as a hundred separate numbers, which is slow to compile
and to call. A record is one pointer, and one plain array to copy, save or put in a graph.

The words start with a header: the two lengths, then each field in turn. A number stands there
itself, an array as its distance from that place and its shape, and a record as its own header.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Indices = Annotated[np.ndarray, types.int64[::1]]
Flags = Annotated[np.ndarray, types.boolean[::1]]
Words = Annotated[np.ndarray, types.int64[::1]]
ConstantWords = Annotated[np.ndarray, types.Array(types.int64, 1, "C", readonly=True)]
ConstantVector = Annotated[np.ndarray, types.Array(types.float64, 1, "C", readonly=True)]
ConstantMatrix = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
SmallIndices = Annotated[np.ndarray, types.int8[::1]]
LongIndices = Annotated[np.ndarray, types.int32[::1]]
IntegerCell = Annotated[np.ndarray, types.Array(types.int64, 0, "C")]
FloatCell = Annotated[np.ndarray, types.Array(types.float64, 0, "C")]

LENGTH, HEADER_LENGTH = range(2)  # the first words of a header
CACHE_LINE = 8  # in words; every array starts on one


def numba_type(annotation: Any) -> Any:
    """The Numba type that an annotation stands for."""
    if annotation in (None, type(None)):
        return types.none
    if get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([numba_type(part) for part in annotation.__args__])
    if issubclass(annotation, Record):
        return annotation.numba_type
    if issubclass(annotation, tuple):
        parts = get_type_hints(annotation, include_extras=True).values()
        return types.BaseTuple.from_types([numba_type(part) for part in parts], annotation)
    return from_dtype(np.dtype(np.int64 if annotation is int else annotation))


def blank(*shape: int) -> np.ndarray:
    """Zeros for a field, which take no memory until they are written to."""
    return np.broadcast_to(np.int8(0), shape)


class RecordType(types.Type):
    def __init__(self, name: str, kinds: dict[str, Any]) -> None:
        super().__init__(name)
        self.kinds, self.places, self.header_length = kinds, {}, 2
        for field, kind in kinds.items():
            self.places[field] = self.header_length
            self.header_length += getattr(kind, "header_length", 1 + getattr(kind, "ndim", 0))

    @property
    def key(self) -> Any:
        return self.name, tuple(self.kinds.items())


@dataclass_transform(kw_only_default=True)
class Record:
    """Declare fields as in a dataclass. Numbers can be set, and arrays written to."""

    numba_type: ClassVar[RecordType]
    _annotations: ClassVar[dict[str, Any]]
    _defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True).items()
        cls._annotations = {name: hint for name, hint in hints if get_origin(hint) is not ClassVar}
        cls._defaults = {name: vars(cls)[name] for name in cls._annotations if name in vars(cls)}
        kinds = {name: numba_type(hint) for name, hint in cls._annotations.items()}
        cls.numba_type = RecordType(f"{cls.__module__}.{cls.__name__}", kinds)
        for name in kinds:
            setattr(cls, name, _Field())
            vars(cls)[name].name = name

    def __init__(self, **values: Any) -> None:
        header: list[int] = []
        arrays = list(self._lay_out(values, header))
        end = _whole_lines(len(header))
        for place, array, dtype in arrays:
            header[place] = end - place
            end += _whole_lines(-(-array.size * dtype.itemsize // 8))
        header[LENGTH] = end
        words = np.zeros(end + CACHE_LINE, np.int64)
        self._adopt(words[-(words.ctypes.data // 8) % CACHE_LINE :][:end])
        self.words[: len(header)] = header
        for place, array, dtype in arrays:
            # Writing zeros would take up memory that a workspace's layout never needs.
            if (array if any(array.strides) else array.flat[:1]).any():
                _array_at(self.words, place, dtype, array.ndim)[...] = array

    @classmethod
    def _lay_out(cls, values: dict[str, Any], header: list[int]) -> Iterator[Any]:
        """Extend the header, and yield (place, array, dtype) for what is to follow it."""
        values = {**cls._defaults, **values}
        if wrong := set(values) ^ set(cls._annotations):
            raise TypeError(f"{cls.__name__} lacks or does not take {', '.join(sorted(wrong))}.")
        header += [0, cls.numba_type.header_length]
        for name, kind in cls.numba_type.kinds.items():
            value = values[name]
            if isinstance(kind, RecordType):
                fields = value if isinstance(value, dict) else value.fields()
                yield from cls._annotations[name]._lay_out(fields, header)
            elif isinstance(kind, types.Array):
                if np.ndim(value) != kind.ndim:
                    raise TypeError(f"{cls.__name__}.{name} must have {kind.ndim} dimensions.")
                yield len(header), np.asarray(value), as_dtype(kind.dtype)
                header += [0, *np.shape(value)]
            else:
                header.append(int(np.array(value, _word_dtype(kind)).view(np.int64)))

    def _adopt(self, words: np.ndarray) -> None:
        self._words, self._address = words, words.ctypes.data

    @classmethod
    def over(cls, words: np.ndarray) -> Self:
        """The record that ``words`` hold, without a copy."""
        record = object.__new__(cls)
        record._adopt(words)
        return record

    @property
    def words(self) -> np.ndarray:
        return self._words

    @property
    def header(self) -> np.ndarray:
        """All that `workspace` needs to make another record of these shapes."""
        return self.words[: self.words[HEADER_LENGTH]].copy()

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._annotations}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**{**self.fields(), **changes})

    def leaves(self, prefix: str = "") -> dict[str, np.ndarray]:
        """Writable views of every number and array, by dotted name."""
        found: dict[str, np.ndarray] = {}
        for name, kind in self.numba_type.kinds.items():
            if isinstance(kind, RecordType):
                found |= getattr(self, name).leaves(f"{prefix}{name}.")
            elif isinstance(kind, types.Array):
                found[prefix + name] = getattr(self, name)
            else:
                cells: np.ndarray = self.words.view(_word_dtype(kind))
                found[prefix + name] = cells[self.numba_type.places[name], ...]
        return found

    def __reduce__(self) -> Any:
        return self.over, (self.words,)


class _Field:
    name: str

    def __get__(self, record: Any, owner: Any) -> Any:
        if record is None:
            return owner._defaults.get(self.name, self)
        kind, place = owner.numba_type.kinds[self.name], owner.numba_type.places[self.name]
        if isinstance(kind, RecordType):
            return owner._annotations[self.name].over(record.words[place:])
        if isinstance(kind, types.Array):
            return _array_at(record.words, place, as_dtype(kind.dtype), kind.ndim)
        return owner._annotations[self.name](record.words.view(_word_dtype(kind))[place])

    def __set__(self, record: Any, value: Any) -> None:
        kind, place = record.numba_type.kinds[self.name], record.numba_type.places[self.name]
        if not isinstance(kind, types.Number | types.Boolean):
            raise AttributeError(f"{self.name} cannot be replaced; write into it.")
        record.words.view(_word_dtype(kind))[place] = value


def _word_dtype(kind: Any) -> type:
    return np.float64 if kind == types.float64 else np.int64


def _whole_lines(n_words: int) -> int:
    return -(-n_words // CACHE_LINE) * CACHE_LINE


def _array_at(words: np.ndarray, place: int, dtype: np.dtype, ndim: int) -> np.ndarray:
    distance, *shape = words[place : place + 1 + ndim].tolist()
    return words[place + distance :].view(dtype)[: math.prod(shape)].reshape(shape)


def opener(record: type[Record]) -> Any:
    """`Record.over` for kernels. The record does not keep its words alive: the caller must."""

    @intrinsic
    def over(_: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return context.make_array(words)(context, builder, values[0]).data

        return record.numba_type(words), generate

    return over


_WORD = ir.IntType(64)


@register_model(RecordType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@typeof_impl.register(Record)
def _typeof(record: Record, _: Any) -> RecordType:
    return record.numba_type


@unbox(RecordType)
def _unbox(kind: RecordType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.kinds.get(name)


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: RecordType, header: Any, name: str) -> Any:
    kind, place = record.kinds[name], builder.gep(header, [_WORD(record.places[name])])
    if isinstance(kind, RecordType):
        return place
    if not isinstance(kind, types.Array):
        word = builder.load(place)
        convert = builder.trunc if kind == types.boolean else builder.bitcast
        return convert(word, context.get_value_type(kind))
    distance, *shape = words = [
        builder.load(builder.gep(place, [_WORD(at)])) for at in range(1 + kind.ndim)
    ]
    for word in words:  # so that loops need not read them again after every store
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array = context.make_array(kind)(context, builder)
    strides = [_WORD(as_dtype(kind.dtype).itemsize)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.bitcast(builder.gep(place, [distance]), array.data.type)
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    record, kind = signature.args[0], signature.args[0].kinds[name]
    value = context.cast(builder, values[1], signature.args[1], kind)
    convert = builder.zext if kind == types.boolean else builder.bitcast
    builder.store(convert(value, _WORD), builder.gep(values[0], [_WORD(record.places[name])]))
