"""Makes harvesters 1.4 pass over what it reads but does not need, and real producers get wrong."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from drivers.errors import DeviceError

_LOCK = threading.RLock()


@contextmanager
def repaired(core: Any) -> Iterator[None]:
    """`core` is harvesters.core. It is put back afterwards, since the user's program may use it too."""
    from genicam import genapi, gentl

    def read_identity(device: Any) -> None:
        # A name typed into any camera on the network, such as one in GBK, may not be UTF-8.
        for key in device.search_keys:
            device.property_dict[key] = None
            with suppress(gentl.GenericException, UnicodeError):
                device.property_dict[key] = getattr(device.module, key, None)

    def read_description(module: Any, **options: Any) -> Any:
        # The producer, its interfaces and its streams have descriptions too. Only the camera's is used.
        try:
            return create_node_map(module, **options)
        except (genapi.GenericException, ValueError) as error:
            if not isinstance(module, core.RemoteDevice):
                return genapi.NodeMap()
            raise DeviceError(
                f"its description cannot be read ({error}): save the XML file from its maker's viewer, and "
                "name it as description_file"
            ) from None

    with _LOCK:
        build_dict, create_node_map = core.DeviceInfo._build_dict, core.Module._create_node_map
        core.DeviceInfo._build_dict, core.Module._create_node_map = read_identity, read_description
        try:
            yield
        finally:
            core.DeviceInfo._build_dict, core.Module._create_node_map = build_dict, create_node_map
