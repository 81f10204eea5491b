"""A small client for the report stream. It is the package's one public module.

with Client("localhost:50051") as client:
    receipt = client.send([Report(ue="ue-17", time_s=571.2, beams=[Beam(cell="105", beam=7, rsrp_dbm=-71)])])
"""

import os
import queue
import threading
import time
from collections.abc import Iterable
from typing import Any, Self

import grpc

from xapp.service.proto.ingest_pb2 import (
    Acknowledgement,
    Advice,
    AdviceRequest,
    Beam,
    CellLevel,
    Cue,
    Indication,
    Range,
    Report,
)

__all__ = ["Acknowledgement", "Advice", "Beam", "CellLevel", "Client", "Cue", "Range", "Report", "SendError"]

_METHOD = "/beammap.v1.IngestService/Stream"
# A large message takes turns with other senders' messages, so it is given longer.
_ANSWER_PATIENCE_S, _PATIENCE_A_REPORT_S = 10.0, 0.01
_FINAL = {
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.UNIMPLEMENTED,
}


class SendError(Exception):
    """The reports were not acknowledged. Some may have been applied, and sending them again is safe.

    `final` says that it would not help either, as after a wrong token.
    """

    def __init__(self, message: str, final: bool = False) -> None:
        super().__init__(message)
        self.final = final


class Client:
    """Sends one indication at a time, so that a resend cannot overtake. Use one client for each thread.

    `target` is `host:port`, or several with commas between, which are tried in turn.
    """

    def __init__(
        self,
        target: str,
        *,
        node: str | None = None,
        token: str | None = None,
        credentials: grpc.ChannelCredentials | None = None,
        patience_s: float = 60.0,
    ) -> None:
        self._targets = [each.strip() for each in target.split(",")]
        self._node = node or f"client-{os.urandom(4).hex()}"
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._credentials, self._patience_s, self._sequence = credentials, patience_s, 0
        self._stream: _Stream | None = None

    def send(self, reports: Iterable[Report], *, advice_ahead_s: float | None = None) -> Acknowledgement:
        """Returns once the service has answered. Until then it reconnects and resends, for up to `patience_s`.

        With `advice_ahead_s`, the answer's `advice` has each UE's position, cell and beam so many seconds on.
        """
        self._sequence += 1
        advice = None if advice_ahead_s is None else AdviceRequest(ahead_s=advice_ahead_s)
        indication = Indication(node=self._node, sequence=self._sequence, reports=reports, advice=advice)
        deadline_s, pause_s = time.monotonic() + self._patience_s, 0.02
        answer_patience_s = _ANSWER_PATIENCE_S + _PATIENCE_A_REPORT_S * len(indication.reports)
        while True:
            self._stream = self._stream or _Stream(self._targets[0], self._credentials, self._metadata)
            answer = self._stream.exchange(indication, min(answer_patience_s, self._patience_s))
            if isinstance(answer, Acknowledgement) and not answer.retry:
                return answer
            cause = _cause(answer)
            self.close()
            final = isinstance(answer, grpc.RpcError) and (answer.code() in _FINAL or "larger than max" in cause)
            if final or time.monotonic() > deadline_s:
                raise SendError(f"{self._targets[0]} did not take the reports: {cause}", final)
            self._targets.append(self._targets.pop(0))
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 1.0)

    def close(self) -> None:
        if self._stream:
            self._stream.close()
            self._stream = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Stream:
    def __init__(self, target: str, credentials: grpc.ChannelCredentials | None, metadata: Any) -> None:
        # Without a pool of its own, a new channel would inherit the old one's long back-off.
        options = [("grpc.use_local_subchannel_pool", 1)]
        self._channel = (
            grpc.secure_channel(target, credentials, options) if credentials else grpc.insecure_channel(target, options)
        )
        self._outbox: queue.SimpleQueue[Indication | None] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[Acknowledgement | grpc.RpcError | None] = queue.SimpleQueue()
        method = self._channel.stream_stream(_METHOD, Indication.SerializeToString, Acknowledgement.FromString)
        self._answers = method(iter(self._outbox.get, None), metadata=metadata)
        threading.Thread(target=self._receive, daemon=True).start()

    def exchange(self, indication: Indication, patience_s: float) -> Acknowledgement | grpc.RpcError | None:
        self._outbox.put(indication)
        try:
            return self._inbox.get(timeout=patience_s)
        except queue.Empty:
            return None

    def close(self) -> None:
        self._outbox.put(None)
        self._channel.close()

    def _receive(self) -> None:
        try:
            for answer in self._answers:
                self._inbox.put(answer)
            self._inbox.put(None)
        except grpc.RpcError as error:
            self._inbox.put(error)


def _cause(answer: Acknowledgement | grpc.RpcError | None) -> str:
    if isinstance(answer, grpc.RpcError):
        return answer.details() or answer.code().name
    return "no answer" if answer is None else f"refused as {', '.join(answer.refused)}"
