"""The drop-in that makes Twisted's plugin system find the ``header`` dialect."""

from header_dialect import HeaderDialect

header = HeaderDialect()
