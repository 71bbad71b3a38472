"""The stated limits. docs/security.md lists them."""

CONFIG_BYTES = 64 << 20
MESSAGE_BYTES = 4 << 20  # any MQTT payload
SMALLEST_MESSAGE_BYTES = 1024  # the least that `message_bytes` may be set to
REQUEST_BYTES = 256 << 10  # a payload sent to the server
NAME_BYTES = 4096
NAMES_PER_LOOKUP = 64
FILES = 1_000_000  # in a library, and so in a listing
SHARE_LIST_BYTES = 64 << 20
CLIENTS_PER_IDENTITY = 256
REQUESTS_PER_USER = 4096  # waiting at one ring position, over all of its clients
QUERY_BYTES = 16 << 20  # a read request to a node
ANSWER_BYTES = 256 << 20  # what one read request may ask for
ADDENDS_PER_SUM = 4096
