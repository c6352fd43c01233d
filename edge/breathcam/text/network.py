"""Where this unit can be reached."""

from contextlib import suppress
from ipaddress import ip_address

import ifaddr


def addresses() -> list[str]:
    """IPv4 first, and none that is loopback or link-local."""
    found = []
    with suppress(OSError):
        for one in (one for adapter in ifaddr.get_adapters() for one in adapter.ips):
            found.append(ip_address(one.ip if isinstance(one.ip, str) else one.ip[0]))
    usable = (one for one in found if not (one.is_loopback or one.is_link_local))
    return [str(one) for one in sorted(usable, key=lambda one: one.version)]
