"""What a device of a 2090 and one of an EMCenter do alike."""

from hal.sim.emulators.drive import Drive
from hal.sim.site import SimulatedSite

_SETTINGS_LOST, _MOTOR_NOT_MOVING = 1 << 1, 1 << 2


class EtsDrive(Drive):
    """While any error bit is set, it does not move."""

    def __init__(self, site: SimulatedSite, is_mast: bool) -> None:
        super().__init__(site.mast if is_mast else site.table, is_mast)
        self._polarizer = site.polarizer
        self.error_bits = 0

    def go(self, target: float, now_s: float) -> None:
        if self.axis.jammed:
            self.error_bits |= _MOTOR_NOT_MOVING
        if not self.error_bits:
            super().go(target, now_s)

    def reboot(self, now_s: float) -> None:
        super().reboot(now_s)
        self.error_bits = _SETTINGS_LOST

    def report(self, query: str, now_s: float) -> str | None:
        match query:
            case "DIR?" if self.busy(now_s):
                return "+1" if self.target > self.position(now_s) else "-1"
            case "DIR?":
                return "0"
            case "*OPC?":
                return "0" if self.busy(now_s) else "1"
            case "ERR?":
                bits, self.error_bits = self.error_bits, 0
                return str(bits)
            case "P?" if self.is_mast:
                return "1" if self._polarizer.commanded == "horizontal" else "0"
        return None

    def act(self, command: str, now_s: float) -> bool:
        """Return whether the command is known."""
        if command == "ST":
            self.axis.stop(now_s)
        elif command in self.runs:
            self.go(self.runs[command], now_s)
        elif command not in ("PH", "PV") or not self.is_mast:
            return False
        elif not self.error_bits:
            self._polarizer.swing("horizontal" if command == "PH" else "vertical", now_s)
        return True
