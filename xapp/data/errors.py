"""The error that a user can mend."""

from pydantic import ValidationError


class InputError(Exception):
    """A file, argument or setting is wrong. The message names the cause and is shown as it is."""


def describe(error: ValidationError) -> str:
    """Pydantic's findings on one line, each with the key that it concerns."""
    findings = []
    for finding in error.errors():
        key = ".".join(str(part) for part in finding["loc"])
        message = finding["msg"].removeprefix("Value error, ")
        findings.append(f"{key}: {message}" if key else message)
    return "; ".join(findings)
