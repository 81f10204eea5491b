from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Indication(_message.Message):
    __slots__ = ("node", "sequence", "reports", "advice")
    NODE_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    node: str
    sequence: int
    reports: _containers.RepeatedCompositeFieldContainer[Report]
    advice: AdviceRequest
    def __init__(self, node: _Optional[str] = ..., sequence: _Optional[int] = ..., reports: _Optional[_Iterable[_Union[Report, _Mapping]]] = ..., advice: _Optional[_Union[AdviceRequest, _Mapping]] = ...) -> None: ...

class AdviceRequest(_message.Message):
    __slots__ = ("ahead_s",)
    AHEAD_S_FIELD_NUMBER: _ClassVar[int]
    ahead_s: float
    def __init__(self, ahead_s: _Optional[float] = ...) -> None: ...

class Advice(_message.Message):
    __slots__ = ("ue", "time_s", "x_m", "y_m", "radius95_m", "probability_indoor", "cell", "beam", "rsrp_dbm", "probability_best", "probability_best_cell", "lat", "lon")
    UE_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    X_M_FIELD_NUMBER: _ClassVar[int]
    Y_M_FIELD_NUMBER: _ClassVar[int]
    RADIUS95_M_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_INDOOR_FIELD_NUMBER: _ClassVar[int]
    CELL_FIELD_NUMBER: _ClassVar[int]
    BEAM_FIELD_NUMBER: _ClassVar[int]
    RSRP_DBM_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_BEST_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_BEST_CELL_FIELD_NUMBER: _ClassVar[int]
    LAT_FIELD_NUMBER: _ClassVar[int]
    LON_FIELD_NUMBER: _ClassVar[int]
    ue: str
    time_s: float
    x_m: float
    y_m: float
    radius95_m: float
    probability_indoor: float
    cell: str
    beam: int
    rsrp_dbm: float
    probability_best: float
    probability_best_cell: float
    lat: float
    lon: float
    def __init__(self, ue: _Optional[str] = ..., time_s: _Optional[float] = ..., x_m: _Optional[float] = ..., y_m: _Optional[float] = ..., radius95_m: _Optional[float] = ..., probability_indoor: _Optional[float] = ..., cell: _Optional[str] = ..., beam: _Optional[int] = ..., rsrp_dbm: _Optional[float] = ..., probability_best: _Optional[float] = ..., probability_best_cell: _Optional[float] = ..., lat: _Optional[float] = ..., lon: _Optional[float] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("ue", "time_s", "beams", "cells", "cue", "rrc", "rrc_json", "e2sm_rc", "arfcn", "ranges", "previous_ue")
    UE_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    BEAMS_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    CUE_FIELD_NUMBER: _ClassVar[int]
    RRC_FIELD_NUMBER: _ClassVar[int]
    RRC_JSON_FIELD_NUMBER: _ClassVar[int]
    E2SM_RC_FIELD_NUMBER: _ClassVar[int]
    ARFCN_FIELD_NUMBER: _ClassVar[int]
    RANGES_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_UE_FIELD_NUMBER: _ClassVar[int]
    ue: str
    time_s: float
    beams: _containers.RepeatedCompositeFieldContainer[Beam]
    cells: _containers.RepeatedCompositeFieldContainer[CellLevel]
    cue: Cue
    rrc: bytes
    rrc_json: str
    e2sm_rc: bytes
    arfcn: int
    ranges: _containers.RepeatedCompositeFieldContainer[Range]
    previous_ue: str
    def __init__(self, ue: _Optional[str] = ..., time_s: _Optional[float] = ..., beams: _Optional[_Iterable[_Union[Beam, _Mapping]]] = ..., cells: _Optional[_Iterable[_Union[CellLevel, _Mapping]]] = ..., cue: _Optional[_Union[Cue, _Mapping]] = ..., rrc: _Optional[bytes] = ..., rrc_json: _Optional[str] = ..., e2sm_rc: _Optional[bytes] = ..., arfcn: _Optional[int] = ..., ranges: _Optional[_Iterable[_Union[Range, _Mapping]]] = ..., previous_ue: _Optional[str] = ...) -> None: ...

class Range(_message.Message):
    __slots__ = ("cell", "range_m")
    CELL_FIELD_NUMBER: _ClassVar[int]
    RANGE_M_FIELD_NUMBER: _ClassVar[int]
    cell: str
    range_m: float
    def __init__(self, cell: _Optional[str] = ..., range_m: _Optional[float] = ...) -> None: ...

class Beam(_message.Message):
    __slots__ = ("cell", "beam", "rsrp_dbm")
    CELL_FIELD_NUMBER: _ClassVar[int]
    BEAM_FIELD_NUMBER: _ClassVar[int]
    RSRP_DBM_FIELD_NUMBER: _ClassVar[int]
    cell: str
    beam: int
    rsrp_dbm: float
    def __init__(self, cell: _Optional[str] = ..., beam: _Optional[int] = ..., rsrp_dbm: _Optional[float] = ...) -> None: ...

class CellLevel(_message.Message):
    __slots__ = ("cell", "rsrp_dbm")
    CELL_FIELD_NUMBER: _ClassVar[int]
    RSRP_DBM_FIELD_NUMBER: _ClassVar[int]
    cell: str
    rsrp_dbm: float
    def __init__(self, cell: _Optional[str] = ..., rsrp_dbm: _Optional[float] = ...) -> None: ...

class Cue(_message.Message):
    __slots__ = ("x_m", "y_m", "lat", "lon", "sigma_m", "moves_track")
    X_M_FIELD_NUMBER: _ClassVar[int]
    Y_M_FIELD_NUMBER: _ClassVar[int]
    LAT_FIELD_NUMBER: _ClassVar[int]
    LON_FIELD_NUMBER: _ClassVar[int]
    SIGMA_M_FIELD_NUMBER: _ClassVar[int]
    MOVES_TRACK_FIELD_NUMBER: _ClassVar[int]
    x_m: float
    y_m: float
    lat: float
    lon: float
    sigma_m: float
    moves_track: bool
    def __init__(self, x_m: _Optional[float] = ..., y_m: _Optional[float] = ..., lat: _Optional[float] = ..., lon: _Optional[float] = ..., sigma_m: _Optional[float] = ..., moves_track: _Optional[bool] = ...) -> None: ...

class Acknowledgement(_message.Message):
    __slots__ = ("node", "sequence", "accepted", "refused", "dropped_beams", "retry", "dropped_cues", "dropped_ranges", "dropped_handovers", "advice", "advice_error")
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
    DROPPED_CUES_FIELD_NUMBER: _ClassVar[int]
    DROPPED_RANGES_FIELD_NUMBER: _ClassVar[int]
    DROPPED_HANDOVERS_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    ADVICE_ERROR_FIELD_NUMBER: _ClassVar[int]
    node: str
    sequence: int
    accepted: int
    refused: _containers.ScalarMap[str, int]
    dropped_beams: _containers.ScalarMap[str, int]
    retry: bool
    dropped_cues: int
    dropped_ranges: int
    dropped_handovers: int
    advice: _containers.RepeatedCompositeFieldContainer[Advice]
    advice_error: str
    def __init__(self, node: _Optional[str] = ..., sequence: _Optional[int] = ..., accepted: _Optional[int] = ..., refused: _Optional[_Mapping[str, int]] = ..., dropped_beams: _Optional[_Mapping[str, int]] = ..., retry: _Optional[bool] = ..., dropped_cues: _Optional[int] = ..., dropped_ranges: _Optional[int] = ..., dropped_handovers: _Optional[int] = ..., advice: _Optional[_Iterable[_Union[Advice, _Mapping]]] = ..., advice_error: _Optional[str] = ...) -> None: ...
