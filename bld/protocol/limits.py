"""The daemon's fixed limits, as `describe` reports them."""

REQUEST_BYTES = 64 * 1024
REQUEST_DEPTH = 32
BATCH_CALLS = 256
BATCH_REPLY_BYTES = 4 * 1024 * 1024
FADE_MS = 24 * 3600 * 1000
LEASES = 256
"""Of each kind, so that holds cannot crowd out a torch."""
HOLDS_LIFTED_AT_ONCE = 4
"""More holds that end together are lifted one after the other."""
FADING_HOLDS = 8
"""On one backlight at a time. Further holds come and go without their fade."""
LEASE_MS = 24 * 3600 * 1000
CAMERA_LEASE_MS = 10 * 60 * 1000
TXMASK_LEASE_MS = 60 * 1000
SCREEN_FLASH_MS = 10 * 1000
START_AHEAD_MS = 5000
"""How far ahead `start_at` may be."""
START_TOLERANCE_MS = 4
"""A flash that would start later than this after `start_at` does not light."""
SCREEN_START_TOLERANCE_MS = 10
"""The same for a screen flash."""
IN_FLIGHT_PER_CLIENT = 512
IN_FLIGHT = 4096
IN_FLIGHT_BYTES_PER_CLIENT = 8 * 1024 * 1024
"""Of requests that are not yet answered, and of the answers that their batches have so far."""
GROUP_MEMBER_BYTES = 8192
"""A request to a group counts as this much more for each member after the first."""
IN_FLIGHT_BYTES = 16 * 1024 * 1024
UNREAD_BYTES_PER_CLIENT = 8 * 1024 * 1024
"""Of answers that are complete, and that the client has not taken."""
UNREAD_BYTES = 16 * 1024 * 1024
UNREAD_EVENT_BYTES_PER_CLIENT = 2 * 1024 * 1024
"""Beyond it a subscriber misses events."""
UNREAD_EVENT_BYTES = 8 * 1024 * 1024
EVENTS_KEPT = 2048
TOPICS = 1024
"""The prefixes that one connection subscribes to."""
TOPIC_BYTES = 32 * 1024
"""Of those prefixes together."""

LOCAL_CONNECTIONS = 448
"""To both sockets together."""
LOCAL_CONNECTIONS_PER_PROCESS = 384
TCP_CONNECTIONS = 64
TCP_SPARE_CONNECTIONS = 8
"""For handshakes, and for `flash.off` from beyond the bound."""
CONNECTION_DESCRIPTORS = 872
"""An encrypted connection takes five and any other one. What TCP cannot take is spare locally."""
HANDSHAKE_MS = 10 * 1000
"""A connection that has not finished its handshake by then is closed."""
MESSAGE_FRAMES = 256
ENVELOPE_BYTES = 1024
"""Of the frames before a request."""
TCP_FRAME_BYTES = 256 * 1024
"""A larger frame closes an encrypted connection."""
LOG_QUEUE_BYTES = 256 * 1024
"""What waits for a stalled output. More is dropped and counted."""
TRACE_QUEUE_BYTES = 1024 * 1024

ALL = {name.lower(): value for name, value in dict(globals()).items() if name.isupper()}
