from bld.client.clients import AsyncClient as AsyncClient
from bld.client.clients import Client as Client
from bld.client.clients import connect as connect
from bld.client.clients import connect_async as connect_async
from bld.client.errors import Unreachable as Unreachable
from bld.client.events import AsyncEventStream as AsyncEventStream
from bld.client.events import Event as Event
from bld.client.events import EventStream as EventStream
from bld.client.leases import AsyncLease as AsyncLease
from bld.client.leases import Lease as Lease
from bld.client.scopes import AsyncCamera as AsyncCamera
from bld.client.scopes import Camera as Camera
from bld.client.shoot.steps import Photo as Photo
from bld.errors import BldError as BldError
from bld.protocol.errors import Busy as Busy
from bld.protocol.errors import Cooldown as Cooldown
from bld.protocol.errors import Denied as Denied
from bld.protocol.errors import Expired as Expired
from bld.protocol.errors import Fault as Fault
from bld.protocol.errors import Invalid as Invalid
from bld.protocol.errors import Limit as Limit
from bld.protocol.errors import Offline as Offline
from bld.protocol.errors import RequestError as RequestError
from bld.protocol.errors import UnknownDevice as UnknownDevice

__version__: str
