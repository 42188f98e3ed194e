"""What a format's reader finds in a file, and how the EMG is chosen from that."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stages.errors import InputError
from stages.settings import MIN_RATE_HZ
from streamer.files import shown

Read = Callable[[int, int], np.ndarray]

_LISTED_CHANNELS = 40
_EMG = re.compile(r"emg|needle|\bwire|intramusc|\bs?mu\b", re.IGNORECASE)
_NOT_EMG = re.compile(
    r"(?<![a-z])(force|torque|trig(ger)?|sync|stim\w*|marker|event|status|acc(el\w*)?|gyro|angle"
    r"|position|target|pressure|ecg|ekg|eeg|eog|audio|sound)(?![a-z])",
    re.IGNORECASE,
)
_VOLTS = re.compile(r"(m|u|\u00b5|\u03bc|n|milli|micro)?v(olts?)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One signal in a file."""

    name: str
    """Empty if the file gives none."""
    rate_hz: float | None
    unit: str = ""
    length_samples: int
    read: Read
    """``read(start, stop)`` gives a vector in ``unit``, for a range within the length."""
    kind: str = ""
    """What else the file says of the signal, such as its transducer."""
    clock: object = None
    """Channels start at the same instant if this is equal."""
    flaw: InputError | None = None
    """Raised if the channel is chosen."""


def pick_channels(
    names: Sequence[str],
    wanted: Sequence[str | int],
    *,
    source: str = "The source",
    rates_hz: Sequence[float | None] = (),
) -> list[int]:
    """Return the indices of the ``wanted`` channels, or of all if none is asked for.

    Each is a name (in any case, if that is unambiguous), an index from 0, or ``all``.
    """
    picked: list[int] = []
    for choice in wanted or ["all"]:
        text = str(choice).strip()
        found: list[int] = []
        if wanted and isinstance(choice, str):
            found = [i for i, name in enumerate(names) if name.strip() == text] or [
                i for i, name in enumerate(names) if name.strip().casefold() == text.casefold()
            ]
        if len(found) != 1 and re.fullmatch(r"[0-9]{1,9}", text) and int(text) < len(names):
            found = [int(text)]
        if not found and text.lower() == "all":
            found = list(range(len(names)))
        elif len(found) != 1:
            problem = f"{len(found)} channels named" if found else "no channel"
            raise InputError(
                f"{source} has {problem} '{shown(text)}'. Give --channel "
                f"{'an index' if found else 'a name or an index'} from these:\n"
                + list_channels(names, rates_hz)
            )
        picked += [index for index in found if index not in picked]
    return picked


def list_channels(names: Sequence[str], rates_hz: Sequence[float | None] = ()) -> str:
    """Return a line for each channel, with its index, name and rate."""
    lines = []
    for index, name in enumerate(names[:_LISTED_CHANNELS]):
        rate_hz = rates_hz[index] if rates_hz else None
        rate = f" ({rate_hz:g} Hz)" if rate_hz else ""
        lines.append(f"  {index}: {shown(name) or 'unnamed'}{rate}")
    if len(names) > _LISTED_CHANNELS:
        lines.append(f"  and {len(names) - _LISTED_CHANNELS} more")
    return "\n".join(lines)


def choose_channels(
    channels: Sequence[Channel], wanted: Sequence[str | int], source: str
) -> list[int]:
    """Return the indices of the ``wanted`` channels, or else of the only plausible EMG."""
    names = [channel.name for channel in channels]
    rates_hz = [channel.rate_hz for channel in channels]
    listing = list_channels(names, rates_hz)
    if wanted:
        picked = pick_channels(names, wanted, source=source, rates_hz=rates_hz)
        if len({(channels[i].rate_hz, channels[i].clock) for i in picked}) > 1:
            raise InputError(
                f"The chosen channels of {source} were not sampled together. "
                f"Give --channel channels of one rate and one stream:\n{listing}"
            )
        return picked
    if picked := _plausible_emg(channels):
        return picked
    if all(rate_hz and rate_hz < MIN_RATE_HZ for rate_hz in rates_hz):
        raise InputError(
            f"The fastest channel of {source} is sampled at {max(filter(None, rates_hz)):g} Hz, "
            f"too slowly to tell motor units apart. Record at {MIN_RATE_HZ:g} Hz or more. "
            f"Its channels, for --channel:\n{listing}"
        )
    raise InputError(
        f"It is not clear which channel of {source} is the EMG. Choose with --channel NAME or "
        f"--channel INDEX; repeat it, or give --channel all, to decode several jointly:\n{listing}"
    )


def _plausible_emg(channels: Sequence[Channel]) -> list[int]:
    """Return the channels to use when none is asked for; nothing if that would be a guess."""
    if len(channels) == 1:
        return [0]
    fast = [i for i, c in enumerate(channels) if (c.rate_hz or MIN_RATE_HZ) >= MIN_RATE_HZ]
    likely = [i for i, c in enumerate(channels) if not _NOT_EMG.search(c.name)]
    for described in (lambda c: c.name, lambda c: c.kind):
        if named := [i for i in likely if _EMG.search(described(channels[i]))]:
            named = [i for i in named if i in fast] or ([] if fast else named)
            return named if len(named) == 1 else []
    likely = [i for i in likely if i in fast and channels[i].length_samples]
    if len(likely) == 1:
        return likely
    # Nameless voltages, recorded alike, are the contacts of one electrode.
    kinds = {(c.name, c.unit, c.rate_hz, c.clock) for c in channels}
    alike = len(kinds) == 1 and not channels[0].name and _VOLTS.fullmatch(channels[0].unit)
    return likely if alike else []
