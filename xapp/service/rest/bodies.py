"""What is checked of a JSON body before it is parsed."""

from fastapi import Request

from xapp.service.core.errors import InvalidError
from xapp.service.settings import Settings

# Parsing takes time and memory for each object and list. A beam is over 30 bytes long, and a report has few others.
LEAST_BYTES_AN_OBJECT, OBJECTS_IN_A_REPORT = 16, 8


async def check_body(request: Request, settings: Settings) -> None:
    body, media_type = await request.body(), request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if body and not (media_type == "application/json" or media_type.endswith("+json")):
        raise InvalidError("The body must be JSON, sent with the header 'Content-Type: application/json'.")
    most = settings.max_message_bytes // LEAST_BYTES_AN_OBJECT + OBJECTS_IN_A_REPORT * settings.max_reports
    if body.count(b"{") + body.count(b"[") > most:
        raise InvalidError(f"A request may hold at most {most} objects and lists. Are the reports or beams empty?")
