"""Why a request was not answered. Each transport has its own codes for these."""


class ServiceError(Exception):
    """The message is for the caller."""


class InvalidError(ServiceError):
    pass


class NotFoundError(ServiceError):
    pass


class OverloadedError(ServiceError):
    pass


class NotReadyError(ServiceError):
    pass


class UnauthenticatedError(ServiceError):
    pass


class ForbiddenError(ServiceError):
    pass
