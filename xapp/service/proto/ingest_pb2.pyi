from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Indication(_message.Message):
    __slots__ = ("node", "sequence", "reports")
    NODE_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    node: str
    sequence: int
    reports: _containers.RepeatedCompositeFieldContainer[Report]
    def __init__(self, node: _Optional[str] = ..., sequence: _Optional[int] = ..., reports: _Optional[_Iterable[_Union[Report, _Mapping]]] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("ue", "time_s", "beams")
    UE_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    BEAMS_FIELD_NUMBER: _ClassVar[int]
    ue: str
    time_s: float
    beams: _containers.RepeatedCompositeFieldContainer[Beam]
    def __init__(self, ue: _Optional[str] = ..., time_s: _Optional[float] = ..., beams: _Optional[_Iterable[_Union[Beam, _Mapping]]] = ...) -> None: ...

class Beam(_message.Message):
    __slots__ = ("cell", "beam", "rsrp_dbm")
    CELL_FIELD_NUMBER: _ClassVar[int]
    BEAM_FIELD_NUMBER: _ClassVar[int]
    RSRP_DBM_FIELD_NUMBER: _ClassVar[int]
    cell: str
    beam: int
    rsrp_dbm: float
    def __init__(self, cell: _Optional[str] = ..., beam: _Optional[int] = ..., rsrp_dbm: _Optional[float] = ...) -> None: ...

class Acknowledgement(_message.Message):
    __slots__ = ("node", "sequence", "accepted", "refused", "dropped_beams", "retry")
    class RefusedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    class DroppedBeamsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    NODE_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    ACCEPTED_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    DROPPED_BEAMS_FIELD_NUMBER: _ClassVar[int]
    RETRY_FIELD_NUMBER: _ClassVar[int]
    node: str
    sequence: int
    accepted: int
    refused: _containers.ScalarMap[str, int]
    dropped_beams: _containers.ScalarMap[str, int]
    retry: bool
    def __init__(self, node: _Optional[str] = ..., sequence: _Optional[int] = ..., accepted: _Optional[int] = ..., refused: _Optional[_Mapping[str, int]] = ..., dropped_beams: _Optional[_Mapping[str, int]] = ..., retry: _Optional[bool] = ...) -> None: ...
