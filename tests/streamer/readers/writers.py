"""Write 16-bit samples in every readable format, with the format's own library where it can."""

import struct
import wave

import numpy as np

RATE_HZ = 10_000


def wfdb(path, samples, rate_hz=RATE_HZ):
    samples = samples.reshape(len(samples), -1)
    samples.astype("<i2").tofile(path.with_suffix(".dat"))
    signals = f"{path.stem}.dat 16 1/uV\n" * samples.shape[1]
    path.write_text(f"{path.stem} {samples.shape[1]} {rate_hz} {len(samples)}\n{signals}")


def edf(path, samples, rate_hz=RATE_HZ, others=(), annotated=False):
    """`others` are further signals: (label, samples, rate)."""
    import edfio

    is_bdf = path.suffix == ".bdf"
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    full = (-32768, 32767)
    signals = [
        signal(
            np.asarray(values, float), rate, label=label, physical_range=full, digital_range=full
        )
        for label, values, rate in [("EMG", samples, rate_hz), *others]
    ]
    kind(signals, annotations=[] if annotated else None).write(path)


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(number, name, samples, rate_hz, stamps_s=None, prolog=""):
    samples = samples.reshape(len(samples), -1)
    header = (
        f'<?xml version="1.0"?>{prolog}<info><name>{name}</name><type>{name}</type>'
        f"<channel_count>{samples.shape[1]}</channel_count><nominal_srate>{rate_hz}</nominal_srate>"
        "<channel_format>int16</channel_format></info>"
    )
    rows = np.zeros(
        len(samples), [("n", "u1"), ("at", "<f8"), ("values", "<i2", samples.shape[1:])]
    )
    rows["n"], rows["values"] = 8, samples
    rows["at"] = 100 + np.arange(len(samples)) / rate_hz if stamps_s is None else stamps_s
    stream = struct.pack("<I", number)
    return xdf_chunk(2, stream + header.encode()) + xdf_chunk(
        3, stream + struct.pack("<BI", 4, len(rows)) + rows.tobytes()
    )


def xdf(path, samples, rate_hz=RATE_HZ, others=b"", **options):
    head = b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>")
    path.write_bytes(head + xdf_stream(1, "EMG", samples, rate_hz, **options) + others)


def smr(path, samples, rate_hz=RATE_HZ, pause=(0, 0)):
    """One waveform channel. `pause` is a block's number, and the samples skipped before it."""
    from neo.rawio import spike2rawio as son

    def packed(fields, size, **values):
        record = np.zeros(1, fields)
        for name, value in values.items():
            record[name] = value
        return record.tobytes().ljust(size, b"\0")

    ticks, per_block = round(1e6 / rate_hz), 1_014
    blocks = [samples[at : at + per_block] for at in range(0, len(samples), per_block)]
    data = packed(
        son.headerDescription,
        512,
        system_id=6,
        copyright=b"(C) CED 87",
        us_per_time=1,
        channels=1,
        dtime_base=1e-6,
    )
    data += packed(
        [*son.channelHeaderDesciption1, ("scale", "f4"), ("offset", "f4"), ("unit", "S6")],
        512,
        firstblock=1_024,
        blocks=len(blocks),
        l_chan_dvd=ticks,
        title=b"\x03EMG",
        kind=1,
        scale=6553.6,
        unit=b"\x02uV",
    )
    for number, block in enumerate(blocks):
        start = number * per_block + (pause[1] if number >= pause[0] else 0)
        data += packed(
            son.blockHeaderDesciption,
            20,
            succ_block=1_024 + 2_048 * (number + 1),
            start_time=start * ticks,
            end_time=(start + len(block) - 1) * ticks,
            items=len(block),
        )
        data += block.astype("<i2").tobytes()
    path.write_bytes(data)


def mat5(path, samples, rate_hz=RATE_HZ):
    from scipy.io import savemat

    savemat(path, {"emg": samples.astype(float), "Fs": rate_hz}, do_compression=True)


def mat73_variables(path, variables):
    """As MATLAB saves with -v7.3: HDF5 behind a text header, with the axes reversed."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            array = np.array(list(map(ord, value)), "u2") if is_text else np.array(value, float)
            dataset = file.create_dataset(name, data=np.atleast_2d(array).T)
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def mat73(path, samples, rate_hz=RATE_HZ):
    mat73_variables(path, {"emg": samples, "fs": rate_hz})


def wav(path, samples, rate_hz=RATE_HZ):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, round(rate_hz), 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())


def npy(path, samples, rate_hz=None):
    np.save(path, samples)


def raw(path, samples, rate_hz=None):
    samples.astype("<i2").tofile(path)


def csv(path, samples, rate_hz=RATE_HZ):
    rows = (f"{at / rate_hz:.6f},{value}\n" for at, value in enumerate(samples.tolist()))
    path.write_text("time_s,emg\n" + "".join(rows))


def european(path, samples, rate_hz=RATE_HZ):
    rows = (f"{1e3 * at / rate_hz:.3f};{value:.1f}\r\n" for at, value in enumerate(samples))
    text = "Versuch 3;\r\n\r\nZeit (ms);EMG (\u00b5V)\r\n" + "".join(rows).replace(".", ",")
    path.write_bytes(text.encode("utf-16"))


def labchart(path, samples, rate_hz=RATE_HZ):
    head = (
        f"Interval=\t{1e3 / rate_hz:g} ms\nTimeFormat=\tStartOfBlock\n"
        "ChannelTitle=\tForce\tEMG\nRange=\t10.000 V\t2.000 mV\n"
    )
    rows = [f"{at / rate_hz:g}\t0.5\t{value}" for at, value in enumerate(samples.tolist())]
    rows[len(rows) // 2] += "\t#* ramp, 10% "
    path.write_text(head + "\n".join(rows) + "\n", newline="\r\n")


def delsys(path, samples, rate_hz=RATE_HZ):
    """Each channel has its own time column, and the slower one ends early."""
    head = (
        f"Label: Sensor 1: EMG 1 Sampling frequency: {rate_hz:e} Number of points: "
        f"{len(samples)} start: 0.000000e+000 Unit: V Domain Unit: s\n\n"
        'X[s],"Sensor 1: ACC.X 1",X[s],"Sensor 1: EMG 1"\n'
    )
    rows = (
        (f"{at / 100:g},0.25" if at < len(samples) // 100 else ",")
        + f",{at / rate_hz:.7g},{value}\n"
        for at, value in enumerate(samples.tolist())
    )
    path.write_text(head + "".join(rows))


# File name: its writer, the options that it needs, and what a stored 1 is read as.
FORMATS = {
    "wfdb.hea": (wfdb, {}, 1),
    "signal.edf": (edf, {}, 1),
    "signal.bdf": (edf, {}, 1),
    "signal.xdf": (xdf, {}, 1),
    "signal.smr": (smr, {}, 1),
    "v5.mat": (mat5, {}, 1),
    "v7.3.mat": (mat73, {}, 1),
    "signal.wav": (wav, {}, 2**-15),
    "signal.npy": (npy, {"rate_hz": RATE_HZ}, 1),
    "signal.raw": (raw, {"rate_hz": RATE_HZ, "dtype": "int16"}, 1),
    "plain.csv": (csv, {}, 1),
    "european.csv": (european, {}, 1),
    "labchart.txt": (labchart, {}, 1),
    "delsys.csv": (delsys, {}, 1),
}
