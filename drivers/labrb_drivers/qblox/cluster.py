"""The vendor's Cluster, opened only by its IP address."""

from ipaddress import IPv4Address

from labrb.errors import InputError

try:
    import qblox_instruments
except ModuleNotFoundError as error:
    raise ImportError(f'{error}. Install it with: pip install "labrb[qblox]"') from error


class Cluster(qblox_instruments.Cluster):
    """Given anything else, the vendor's class searches the network and takes what answers."""

    def __init__(self, name: str, address: str | None = None, port: int | None = None) -> None:
        try:
            checked = IPv4Address(str(address))
        except ValueError:
            raise InputError(
                f"Station: 'instruments.{name}.address' is {address!r}, and a Cluster is opened "
                "only by its IP address. Write four numbers with dots between them."
            ) from None
        super().__init__(name, f"ip://{checked}", port)

    def close(self) -> None:
        """The vendor's class leaves its socket open."""
        if transport := vars(self).get("_transport"):
            transport.close()
        super().close()
