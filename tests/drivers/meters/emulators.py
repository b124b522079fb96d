"""Stateful meters, written from their protocols. Each starts in the most awkward state it can be left in."""

import math
import re
import struct

FOOT_LAMBERT = 1 / (math.pi * 0.3048**2)
DARKEST, BRIGHTEST = 0.001, 50_000


class Emulator:
    """`light` is XYZ in cd/m², or a function that gives it."""

    END = b"\r\n"
    MEASURE = ""

    def __init__(self, light=(95.0, 100.0, 108.875)):
        self.light = light
        self.heard = []
        self.overrides = {}
        self._pending = b""

    def xyz(self):
        return self.light() if callable(self.light) else self.light

    def commands(self, data):
        *whole, self._pending = re.split(rb"[\r\n]", self._pending + data)
        return [command.decode("latin-1") for command in whole if command]

    def reply_to(self, command):
        self.heard.append(command)
        reply = self.overrides[command] if command in self.overrides else self.answer(command)
        return reply.encode() + self.END if isinstance(reply, str) else reply or b""


class CA410(Emulator):
    END, MEASURE = b"\r", "MES,2"

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.metric, self.remote, self.light_leak, self.flags, self.serial = (
            False,
            False,
            False,
            0,
            "80005086",
        )
        self.switch_off_and_on()

    def switch_off_and_on(self):
        self.zeroed, self.mode, self.channel = False, None, 7

    def answer(self, command):
        match command.split(","):
            case ["COM", "0" | "1" as on]:
                self.remote = on == "1"
            case ["IDO", "0", "1"]:
                return f"OK00,CA-410,00800,CA-VP427A       ,Ver.1.80.0002,{self.serial},"
            case ["LUS", "0" | "1" as unit]:
                self.metric = unit == "1"
            case ["STR", "6"]:
                return f"OK00,{int(self.metric)}"
            case ["STR", "23"]:
                return f"OK00,{2 * self.zeroed}"
            case ["MDS", mode]:
                self.mode = mode
            case ["MCH", channel]:
                self.channel = int(channel)
            case ["SCS", "4", rate] if 0.5 <= float(rate) <= 240:
                pass
            case ["ZRC"]:
                if self.light_leak:
                    return "ER21"
                self.zeroed, self.flags = True, self.flags & ~2
            case ["MES", "2"] if self.zeroed and self.mode == "0":
                return self._measurement()
            case _:
                return "ER10"
        return "OK00"

    def _measurement(self):
        xyz = self.xyz()
        if xyz[1] > BRIGHTEST:
            return "ER22"
        if xyz[1] < DARKEST:
            return "OK04,P1,0," + ",".join(["-99999999"] * 3 + ["+0.02"] + ["-99999999"] * 4)
        X, Y, Z = (value / (1 if self.metric else FOOT_LAMBERT) for value in xyz)
        x, y, X, Y, Z = (f"{value:.8f}"[:9] for value in (X / (X + Y + Z), Y / (X + Y + Z), X, Y, Z))
        return f"OK{self.flags:02d},P1,0,{x},{y},{Y},+0.02,-99999999,{X},{Y},{Z}"


class LS100(Emulator):
    MEASURE = "MES"

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.metric, self.percent, self.peak, self.calibration, self.held = False, True, True, "K", "ER01"

    def answer(self, command):
        match command.split(","):
            case ["MDS", "00"]:
                self.calibration = "P"
            case ["MDS", "04" | "05" as mode]:
                self.percent = mode == "05"
            case ["MDS", "08" | "09" as mode]:
                self.peak = mode == "08"
            case ["MDS", "06" | "07"]:
                pass
            case ["MES"]:
                luminance = self.xyz()[1]
                unit = "%" if self.percent else "c" if self.metric else "f"
                value = f"{luminance / (1 if self.metric else FOOT_LAMBERT):.3f}"[:6]
                flags = f"{'P' if self.peak else 'C'}{unit}{self.calibration}H"
                self.held = "ER10" if luminance > BRIGHTEST else f"OK00,{flags}{value:>6}"
                return self.held
            case ["DSR"]:
                return self.held
            case _:
                return "ER00"
        return "OK00"


class PR655(Emulator):
    MEASURE = "M1"

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.remote, self.metric, self.auto_sync, self.held = True, False, True, "-2000"

    def commands(self, data):
        found = []
        for byte in data:
            self._pending += bytes([byte])
            if self._pending.endswith((b"\r", b"Q", b"PHOTO")):
                found.append(self._pending.strip().decode("latin-1"))
                self._pending = b""
        return found

    def answer(self, command):
        if command == "Q" or (command == "PHOTO" and self.remote):
            self.remote = command != "Q"
            return None
        if not self.remote:
            self.remote = command == "PHOTO"
            return " REMOTE MODE" if self.remote else None
        if command == "M1":
            self.held = self._measurement()
        if command[:2] == "SU":
            self.metric = command == "SU1"
        if command[:2] == "SS":
            self.auto_sync = command == "SS1"
        if re.fullmatch(r"S[UEONSK][\d.]+", command):
            return "0000"
        known = {"D111": "00000,PR-655", "D110": "00000,67065106", "M1": self.held, "D1": self.held}
        return known.get(command, "-1000")

    def _measurement(self):
        X, Y, Z = self.xyz()
        if self.auto_sync or not DARKEST <= Y <= BRIGHTEST:
            return "-0010" if self.auto_sync else "-0008" if Y < DARKEST else "-2"
        luminance = Y / (1 if self.metric else FOOT_LAMBERT)
        return f"00000,0,{luminance:.3e},{X / (X + Y + Z):.4f},{Y / (X + Y + Z):.4f}"


class CR100(Emulator):
    MEASURE = "M"

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.echo, self.held = False, (0, 0, 0)
        self.settings = {"ExposureX": "1", "UserCalibMode": "1", "Filter": "None,None,None"}
        self.settings |= {"Accessory": "Standard", "RangeMode": "0", "CMF": "0"}
        self.unknown = set()
        """Names that its firmware is too old for."""
        self.facts = {"Model": "CR-100", "ID": "A00102", "Firmware": "1.04", "InstrumentType": "1"}
        self.facts |= {"Filter": "1\r\n3,ND-100-1,Radiance"}

    def answer(self, command):
        reply = self._answer(command)
        return f"{command}\r\n{reply}\r\n>".encode() if self.echo else reply

    def _answer(self, command):
        match command.split():
            case [_, name, *_] if name in self.unknown:
                return f"ER:-500:Invalid command:{command}"
            case ["RC", name] if name in self.facts:
                result = self.facts[name]
            case ["RS", name] if name in self.settings:
                result = self.settings[name]
            case ["SM", name, value]:
                self.settings[name] = value
                return f"OK:0:{name}:No errors"
            case ["M"]:
                xyz = self.xyz()
                if xyz[1] < DARKEST:
                    return "ER:-305:M:Light intensity too low or unmeasurable"
                if xyz[1] > BRIGHTEST:
                    return "ER:-306:M:Light intensity too high for range"
                if self.settings["RangeMode"] != "0":
                    return "ER:-306:M:Light intensity too high for range"
                matrix = "MatrixMode" if "UserCalibMode" in self.unknown else "UserCalibMode"
                factory = self.settings[matrix] == self.settings["CMF"] == "0"
                self.held = [value * (1 if factory else 1.1) for value in xyz]
                result = "No errors"
            case ["RM", "XYZ"]:
                result = ",".join(f"{value:.3e}" for value in self.held)
            case ["RM", "Exposure"]:
                result = "111.622 msec"
            case _:
                return f"ER:-500:Invalid command:{command}"
        return f"OK:0:{command}:{result}"


class K10(Emulator):
    MEASURE = "N5"

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.aiming_lights, self.statuses = True, []

    @staticmethod
    def number(value):
        fraction, exponent = math.frexp(abs(value))
        return struct.pack(">Hb", int(fraction * 2**15) | (0x8000 if value < 0 else 0), exponent + 1)

    def answer(self, command):
        payload, status = b"", "0"
        if command == "P0":
            payload = b"K-10-A U005700  "
        elif command == "D7":
            payload = b"\xff" * 1920
        elif command in ("L0", "L1"):
            self.aiming_lights, status = command == "L1", "u"
        elif command == "N5":
            xyz = self.xyz()
            payload = b"".join(map(self.number, xyz)) + b"\xe0"
            status = (
                "L" if self.aiming_lights else "u" if xyz[1] < DARKEST else "w" if xyz[1] > BRIGHTEST else "0"
            )
            status = self.statuses.pop(0) if self.statuses else status
        elif command != "J8":
            return None
        return command.encode() + payload + f"<{status}>".encode()
