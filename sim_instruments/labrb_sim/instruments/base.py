"""What the simulated instruments share."""

from typing import TYPE_CHECKING, Any

from qcodes.instrument import Instrument

if TYPE_CHECKING:
    from labrb_sim.instruments.bench import Bench


class SimInstrument(Instrument):
    """An instrument on a bench, which holds its cables."""

    def __init__(self, name: str, bench: "Bench", **kwargs: Any) -> None:
        super().__init__(name, **kwargs)
        self.bench = bench
        bench.instruments[name] = self

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "labrb", "model": type(self).__name__, "serial": None, "firmware": None}
