"""Labels and layouts of tables: the response that was written, or an error with its cause."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.io import savemat

import tanred
from tanred.cli import main
from tanred.errors import InputError
from tanred.formats.measurements.frequency_response import read_response
from tanred.formats.measurements.measured import read_measured

F = np.geomspace(10, 1e4, 12)
H = 200 / (1 + 1j * F / 1000)
RE, IM, DB, DEG = H.real, H.imag, 20 * np.log10(abs(H)), np.angle(H, deg=True)
K = np.arange(40)
T, Y = 1e-3 * K, np.exp(-0.1 * K)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(header, *columns, row=None):
    row = row or ",".join(["{:.12g}"] * len(columns))
    return (
        header + "\n" + "".join(row.format(*cells) + "\n" for cells in zip(*columns, strict=True))
    )


def saved(text, encoding="utf-8"):
    Path("d").write_bytes(text.encode(encoding))
    return "d"


def realize(source, *words):
    return CliRunner().invoke(
        main, ["realize", source, "-o", "m.mat", *words], catch_exceptions=False
    )


def realized(source, *words):
    done = realize(source, *words)
    assert done.exit_code == 0, done.output
    return tanred.load("m.mat")


POLAR, TABS = "{:.14e}\t({:.14e}dB,{:.14e}°)", "{:.12g}\t{:.12g}\t{:.12g}"
RESPONSES = [
    table("f (Hz),Amplitude (dBV),Phase (deg)", F, DB, DEG),
    table("f (Hz),Level (dBuV),-Phase (°)", F, DB + 120, -DEG),
    table("freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm,|Z|/Ohm,Phase(Z)/deg,time/s", F, RE, -IM, abs(H), DEG, F),
    table("Index,Frequency (Hz),Z' (Ohm),-Z'' (Ohm)", K[:12] + 1, F, RE, -IM),
    table("Pt,Time,Freq,Zreal,Zimag\n,s,Hz,ohm,ohm", K[:12], K[:12] + 5, F, RE, IM),
    table("Frequency [MHz],R (Ohm),X (Ohm)", F / 1e6, RE, IM),
    table("f (Hz),|Z| (Ohm),theta (deg)", F, abs(H), DEG),
    table("omega (krad/s),Re,Im", 2e-3 * np.pi * F, RE, IM),
    table("w [rad s^-1],Re,Im", 2 * np.pi * F, RE, IM),
    table("Speed (rpm),Re,Im", 60 * F, RE, IM),
    table("Frequency,Re,Im\nkHz,,", F / 1e3, RE, IM),
    table(",f_Hz,re,im,coherence", K[:12], F, RE, IM, 1 + 0 * F),
    table("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)", K[:12], F, F, DB, DEG),
    table("freq[Hz];re:Trc1_S21;im:Trc1_S21;", F, RE, IM, row="{:e};{:e};{:e};"),
    table("!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)", F, DB, DEG) + "END\n",
    table("Freq.\tV(re)", F, DB, DEG, row=POLAR),
    table("Freq.\tV(a,b)", F, RE, IM, row="{:e}\t{:e},{:e}"),
]


@pytest.mark.parametrize("text", RESPONSES, ids=lambda text: text[:24])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_responses(text, encoding):
    data = read_response(saved(text, encoding))
    assert_allclose(data.frequencies, 2 * np.pi * F, rtol=1e-6)
    assert_allclose(data.values, H[:, None], rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "quoted"),
    [
        ("f (1/s),Re,Im", "1/s"),
        ("f/cm-1,Re,Im", "cm-1"),
        ("log(f) (Hz),Re,Im", "log"),
        ("f (10^3 Hz),Re,Im", "10^3"),
        ("f (Hz),Power (dBm),Phase (deg)", "dBm"),
        ("f (Hz),Return loss (dB),Phase (deg)", "loss"),
        ("f (Hz),mag,Phase lag (deg)", "lag"),
        ("f (Hz),mag,Phase (grad)", "grad"),
        ("f (Hz),Re(Z),Im(-Z)", "Im(-Z)"),
        ("f (Hz),Re (kOhm),Im (Ohm)", "kOhm"),
        ("f (Hz),Re S11,Im S21", "Im S21"),
    ],
)
def test_what_is_not_understood_is_quoted_and_can_be_relabelled(header, quoted):
    with pytest.raises(InputError) as caught:
        read_response(saved(table(header, F, RE, -IM)))
    assert quoted in str(caught.value)
    data = read_response("d", labels="f (Hz),Re,-Im")
    assert_allclose(data.values[:, 0], H)
    assert "'-Im' as negated imaginary part" in data.reading


@pytest.mark.parametrize("name", ["S{}{}", "S[{}][{}]", "Z({},{})", "y{}u{}"])
@pytest.mark.parametrize("inputs", [None, 2])
def test_labels_place_the_entries(name, inputs):
    gains, entries = np.array([[1, 2], [3, 4]]), [(0, 0), (1, 0), (0, 1), (1, 1)]
    names = [f"{p} {name.format(i + 1, j + 1)}" for i, j in entries for p in ("re", "im")]
    parts = [gains[entry] * part for entry in entries for part in (RE, IM)]
    data = read_response(saved(table(",".join(["f_Hz", *names]), F, *parts)), inputs=inputs)
    assert_allclose(data.values, H[:, None, None] * gains)


def test_a_stepped_export_needs_a_choice():
    runs = [table(f"Step Information: R={n}K", F, DB + 20 * n, DEG, row=POLAR) for n in (1, 2)]
    with pytest.raises(InputError, match=r"--run.*2: Step Information: R=2K"):
        read_response(saved("Freq.\tV(out)\n" + "".join(runs)))
    assert_allclose(read_response("d", run=2, columns="V(out)").values[:, 0], 100 * H)


@pytest.mark.parametrize(
    ("name", "column"), [("PSD (dB/Hz)", DB), ("noise (V/sqrt(Hz))", abs(H)), ("P", abs(H) ** 2)]
)
def test_a_spectrum_is_a_power(name, column):
    assert_allclose(read_measured(saved(table(f"f,{name}", F, column))).values[:, 0], abs(H) ** 2)


def test_an_amplitude_density_is_squared_whatever_the_abscissa_is_called():
    found = read_measured(saved(table("x,noise (V/sqrt(Hz))", F, abs(H))))
    assert_allclose(found.values[:, 0], abs(H) ** 2)


SIDE = ["Record Length,4.0e+01,", "Sample Interval,1.0e-03,", "Source,CH1,"] + [",,"] * 37
RECORDS = [
    table("Time (msec),V(out)", K, Y),
    table("Time (µs) - Plot 0,Amplitude - Plot 0", 1e3 * K, Y),
    table("time_ms,T (K)", K, Y),
    table("Time (ms) Output voltage (V)", K, Y, row="{} {}"),
    table("Elapsed time in ms    Output voltage", K, Y, row="{}    {}"),
    table(",time,y", 2 * K, T, Y),
    table("Unnamed: 0,t,y", K, T, Y),
    table("", K, T, Y),
    table("X,CH1,Start,Increment,\nSequence,Volt,0.0e+00,1.0e-03,", K, Y),
    table("CH1(V),t0 = 0s, tInc = 1e-03,", Y),
    table("x-axis,1\nsecond,Volt", T, Y),
    table("Record Length,Analog:40\nSample Interval,CH1:0.001\nSource,CH1\nSecond,Volt", T, Y),
    table("Model,MSO54\nSample Interval,1e-3\nLabel,\nTIME,CH1", T, Y),
    table("", SIDE, T, Y, row="{},{:.6f},{},"),
    table("# fs = 1 kHz\ny", Y),
    table("Sample Rate (Hz),1000\nsample,y", K, Y),
    table("y,dt", Y, 1e-3 + 0 * Y),
    "t (ms)," + ",".join(map(str, K)) + "\ny," + ",".join(map(str, Y)) + "\n",
]


@pytest.mark.parametrize("text", RECORDS, ids=lambda text: text[:24])
def test_records(text):
    model = realized(saved(text, "cp1252"), "--continuous")
    assert_allclose(model.transfer(50j), [[1 / (100 + 50j)]], rtol=1e-6)


@pytest.mark.parametrize("setting", [{"Ts": 1e-3}, {"Fs": 1000}, {"dt": 1e-3, "fs": 1e3}])
def test_a_sample_time_beside_the_samples(setting):
    savemat("d.mat", {"h": Y} | setting)
    assert realized("d.mat").dt == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("t (jiffies),y", K, Y), "'jiffies'"),
        (table("time/10 ms,y", K, Y), "'10 ms'"),
        (table("t,level (dB)", K, Y), "level (dB)"),
        (table("the time (ms) and y", K, Y, Y, row="{} {} {}"), "(ms)"),
        (table("# dt = 1 ms\n# fs = 2 kHz\ny", Y), "different time steps"),
        (table("time,a,time,b", T, Y, 2 * T, Y), "differ"),
        (table("t,y", K - 20, 1 - np.exp(-0.1 * (K - 15).clip(0))), "--start"),
    ],
)
def test_records_that_are_refused(text, message):
    done = realize(saved(text))
    assert done.exit_code == 2 and message in done.stderr


@pytest.mark.parametrize(("shift", "words"), [(0, []), (5, ["--start", "-0.005"])])
def test_samples_before_the_trigger_give_the_offset(shift, words):
    saved(table("t (ms),y", K - 10 - shift, 3 - np.exp(-0.1 * (K - 10).clip(0))))
    model = realized("d", "--step", "--continuous", *words)
    assert_allclose(model.transfer(50j), [[100 / (100 + 50j)]], rtol=1e-6)


def test_a_failed_plot_costs_neither_model_nor_report(monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tanred.formats.writers.fit_plot.save_fit_plot", fail)
    done = realize(saved(RECORDS[0]), "--plot", "p.pdf", "--json")
    assert done.exit_code == 2 and "p.pdf: No space" in done.stderr
    assert json.loads(done.stdout)["order"] == tanred.load("m.mat").order == 1


@pytest.mark.programs
def test_what_ngspice_writes():
    circuit = "rc\nV1 in 0 dc 0 ac 1 pulse(0 1 0 1n 1n 1 2)\nR1 in a 1k\nC1 a 0 1u\nR2 in b 1k\n"
    circuit += "C2 b 0 2u\n.control\nac dec 20 1 1e4\nprint v(a) v(b) > pages\n"
    circuit += "wrdata bare v(a) v(b)\nset wr_vecnames\nwrdata named v(a) v(b)\n"
    circuit += "tran 20u 10m\nprint v(a) v(b) > printed\nwrdata written v(a) v(b)\n.endc\n.end\n"
    subprocess.run(["ngspice", "-b", saved(circuit)], capture_output=True, check=False)

    def lags(s):
        return 1 / (1 + np.outer(s, [1e-3, 2e-3]))

    for name, options in ("pages", {}), ("named", {}), ("bare", {"unit": "hz", "form": "re-im"}):
        data = read_response(name, **options)
        assert len(data.values) == 81
        assert_allclose(data.values, lags(1j * data.frequencies), rtol=2e-5)
    for name in "printed", "written":
        assert_allclose(realized(name, "--step").transfer(700j), lags(700j).T, rtol=2e-3)
