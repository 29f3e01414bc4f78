"""What each format's IP columns become, and which values are left out."""

from dataclasses import replace

import numpy as np
import pytest
import samples
import surveys

import parert
from parert import InputError
from parert.ert.data.ip_screening import screen_ip
from parert.ert.data.screening import screen
from parert.ert.geometry.site import Site
from parert.options.ip import IpOptions
from parert.options.quality import QualityOptions
from parert.run.ip import read_ip

ROWS, GENERAL = samples.rows, "Type of measurement (0=app. resistivity,1=resistance)"
UNIFIED = "6\n# x z\n0 0\n2 0\n4 0\n6 0\n8 0\n10 0\n6\n# a b m n r {}\n"
SYSCAL = "El-array,Spa.1,Spa.2,Spa.3,Spa.4,Vp,In,M,M1,M2,M3,Mdly,TM1,TM2,TM3\n"
SYSCAL += ROWS("Mixed,{a},{b},{m},{n},{mv},200,12,30,12,6,100,20,40,60")
ABEM = "- IP_WindowSecList: 0.01 0.1 0.3\n"
ABEM += "MeasID\tA(x)\tB(x)\tM(x)\tN(x)\tR(Ohm)\tIP #1(mV/V)\tIP #2(mV/V)\n"
ABEM += ROWS("{row}\t{a}\t{b}\t{m}\t{n}\t{r}\t20\t8")
NUMBERED = "a,b,m,n,r,ip\n" + ROWS("{A},{B},{M},{N},{r},5")
STING = samples.FILES["stg"].replace(",Ch=1", ",IP:,100,500,.004,.002,.001,.001,.0005,.0005,.009")


def res2dinv(quantity, unit, timing, value):
    header = f"Line\n2.0\n11\n3\n{GENERAL}\n1\n6\n1\n1\n{quantity}\n{unit}\n{timing}\n"
    return header + ROWS(f"4 {{a}} 0 {{b}} 0 {{m}} 0 {{n}} 0 {{r}} {value}") + "0\n0\n"


def unified(heading, value):
    return UNIFIED.format(heading) + ROWS(f"{{A}} {{B}} {{M}} {{N}} {{r}} {value}")


@pytest.fixture
def converted(tmp_path):
    def converted(text, second=None, **flags):
        (tmp_path / "survey").write_text(text)
        if second:
            flags["ip_data"] = tmp_path / "second"
            flags["ip_data"].write_text(second)
        return read_ip(parert.read_survey(tmp_path / "survey"), IpOptions(ip=True, **flags))

    return converted


CASES = {
    "Syscal's total": (SYSCAL, {}, "chargeability", 12),
    "Syscal's gates": (SYSCAL, {"ip_window": "2-3"}, "chargeability", (12 * 40 + 6 * 60) / 100),
    "parts of gates": (SYSCAL, {"ip_window": "110-130ms"}, "chargeability", 21),
    "ABEM": (ABEM, {}, "chargeability", (20 * 0.1 + 8 * 0.3) / 0.4),
    "AGI": (STING, {}, "chargeability", 15),
    "AGI's first slots": (STING, {"ip_window": "1-2"}, "chargeability", 30),
    "Res2DInv in ms": (res2dinv("Chargeability", "msec", "0.1 0.5", 4), {}, "chargeability", 8),
    "in percent": (res2dinv("Chargeability", "%", "0.1,0.5", 4), {}, "chargeability", 40),
    "a phase": (res2dinv("Phase Angle", "mrad", "0 4", -4), {}, "phase", 4),
    "unified, negative": (unified("ip", -7), {}, "phase", 7),
    "unified, small": (unified("ip", 0.07), {}, "chargeability", 70),
    "unified, with a unit": (unified("ip/deg", 1.8), {}, "phase", 10 * np.pi),
    "a quantity with its unit": (
        res2dinv("IP", "Phase (deg)", "0 4", 1.8),
        {},
        "phase",
        10 * np.pi,
    ),
    "an integral with its unit": (
        res2dinv("IP", "Chargeability in msec", "0.1 0.5", 4),
        {},
        "chargeability",
        8,
    ),
    "gates with a leading zero": (unified("ip09/mV/V ip10", "30 10"), {}, "chargeability", 20),
    "the unit of the error": (unified("ip iperr/deg", "1.8 0.1"), {}, "phase", 10 * np.pi),
    "overruled": (
        unified("ip/mrad", -7),
        {"ip_unit": "%", "ip_sign": "negative"},
        "chargeability",
        70,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_units_signs_and_gates_are_converted_and_survive_writing(case, converted, tmp_path):
    text, flags, quantity, expected = CASES[case]
    ip = converted(text, **flags)
    assert (ip.quantity, ip.values) == (quantity, pytest.approx(expected))
    assert quantity in ip.notes[0]
    parert.write_survey(parert.read_survey(tmp_path / "survey"), tmp_path / "copy", quiet=True)
    again = converted((tmp_path / "copy").read_text(), **flags)
    assert (again.quantity, again.values) == (quantity, pytest.approx(expected))


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (samples.FILES["unified"], {}, "has no IP values"),
        (unified("ip", 5), {"ip_window": "1-2"}, "needs gates"),
        (unified("ip1 ip2", "5 3"), {"ip_window": "10-20ms"}, "no times for its gates"),
        (SYSCAL, {"ip_window": "2-4"}, "beyond the gates that hold values: 1 to 3"),
        (SYSCAL, {"ip_window": "3-2"}, "--ip-window: '3-2' is not like"),
        (SYSCAL, {"ip_error": "3%+x"}, "--ip-error"),
        (SYSCAL.replace(",200,12,", ",200,-12,"), {}, "give --ip-sign negative"),
        (unified("ip/ms", 5), {}, "over what time"),
        (unified("ip1/ms ip2/ms", "5 3"), {}, "gates are in ms.*export their times"),
        (unified("ip/mrad iperr/%", "5 3"), {}, r"different units \(mrad, %\)"),
        (unified("ip/ms ip1/mV/V", "5 3"), {"ip_window": 1}, "different units"),
        (samples.FILES["unified"], {"second": NUMBERED}, "the file has none; give --electrodes"),
        (NUMBERED, {"second": unified("ip", 5)}, "the survey has none; give --electrodes"),
        (res2dinv("Percent Frequency Effect", "%", "1 10", 4), {}, "does not convert"),
        (samples.FILES["unified"], {"second": samples.FILES["ubc old"]}, "holds no IP values"),
        (samples.FILES["unified"], {"second": "IPTYPE=1\n30 31 32 33 5 1\n"}, "shares no reading"),
    ],
)
def test_what_cannot_be_converted_is_refused(text, flags, message, converted):
    with pytest.raises(InputError, match=message):
        converted(text, **flags)


@pytest.mark.parametrize("heading", ["Phase_deg", "PhaseDeg", "Phase degrees"])
def test_a_unit_without_brackets_counts(heading, tmp_path):
    (tmp_path / "s.csv").write_text(f"ax,bx,mx,nx,r,{heading}\n" + ROWS("{a},{b},{m},{n},{r},1.8"))
    survey = parert.read_survey(tmp_path / "s.csv", columns={heading: "ip"})
    assert read_ip(survey, IpOptions(ip=True)).values == pytest.approx(10 * np.pi)


def test_a_gate_with_the_number_zero_is_not_passed_over_in_silence(converted):
    ip = converted(unified("ip0 ip1", "30 10"), ip_unit="mV/V")
    assert ip.values == pytest.approx(10)
    assert "Warning: Not used: the column(s) ip0" in "".join(ip.notes)


def test_the_gates_are_those_of_most_readings_with_ip_and_others_are_counted(tmp_path):
    heading, *rows = SYSCAL.splitlines()
    rows[0] = rows[0].replace("100,20,40,60", "50,10,10,10")
    rows[1:4] = (row.replace("12,30,12,6,100,20,40,60", "0,0,0,0,0,0,0,0") for row in rows[1:4])
    (tmp_path / "s.csv").write_text("\n".join([heading, *rows]))
    survey = parert.read_survey(tmp_path / "s.csv")
    assert survey.ip_format.edges == (100, 120, 160, 220)
    assert "The IP of 1 reading(s) was measured in other gates" in "".join(survey.notes)


def test_writing_for_res2dinv_makes_up_no_time_and_names_a_lost_error(converted, tmp_path, capfd):
    (tmp_path / "s.ohm").write_text(unified("ip/ms iperr", "5 1"))
    parert.write_survey(parert.read_survey(tmp_path / "s.ohm"), tmp_path / "s.dat", to="res2dinv")
    assert "no room for: iperr" in "".join(capfd.readouterr())
    with pytest.raises(InputError, match="over what time"):
        converted((tmp_path / "s.dat").read_text())


def test_writing_for_res2dinv_warns_of_values_that_have_no_one_meaning(tmp_path, capfd):
    (tmp_path / "s.stg").write_text(STING.replace("IP:,100", "IP:,200", 1))
    parert.write_survey(parert.read_survey(tmp_path / "s.stg"), tmp_path / "s.dat", to="res2dinv")
    assert "cannot say that the records differ" in "".join(capfd.readouterr())


def test_flags_of_ip_need_the_flag_ip():
    with pytest.raises(InputError, match="--ip-unit has no effect without --ip"):
        IpOptions(ip_unit="mrad")


def test_a_second_file_is_matched_by_position_in_any_order_and_polarity(converted):
    rows = ROWS("{a} {b} {n} {m} {row} 0.5").splitlines()
    ip = converted(samples.FILES["unified"], "\n".join(["IPTYPE=1", *rows[:0:-1], "0 2 4 12 9 1"]))
    assert np.array_equal(ip.values, [np.nan, 2, 3, 4, 5, 6], equal_nan=True)
    assert any("Left out 1 IP value" in note for note in ip.notes)
    secondary = converted(
        samples.FILES["unified"], "IPTYPE=2\n" + ROWS("{a} {b} {n} {m} -{sd} 0.01")
    )
    assert secondary.values == pytest.approx(20)


def test_an_ip_file_is_never_read_as_resistances(real_surveys, tmp_path):
    original = real_surveys / "ubc" / "century-46800IP.OBS"
    (tmp_path / "line.obs").write_bytes(original.read_bytes())
    for path in (original, tmp_path / "line.obs"):
        with pytest.raises(InputError, match="give this one as --ip-data"):
            parert.invert(parert.read_survey(path), quiet=True)
    assert set(parert.read_survey(original, columns="r=ip").columns) == {"ip", "iperr"}
    assert set(parert.read_survey(original, columns="ip=r").columns) == {"r", "err"}


def test_real_files_lose_their_clipped_values_and_unused_gates(real_surveys):
    rifle = parert.read_survey(real_surveys / "syscal" / "resipy-rifleday8.csv")
    faults = read_ip(rifle, IpOptions(ip=True)).faults
    assert faults["the IP value is clipped, or a dummy"].sum() == 145
    assert "invert --ip" in parert.describe(rifle)["notes"][-1]
    decays = parert.read_survey(real_surveys / "abem" / "transform22-terrameter.dip")
    ip = read_ip(decays, IpOptions(ip=True, ip_window=14))
    published = parert.read_survey(real_surveys / "unified" / "gimli-schleizTDIP.dat")
    assert ip.values == pytest.approx(published.columns["ip"], abs=1e-3)
    assert "gates 14 to 25" in read_ip(decays, IpOptions(ip=True)).notes[0]


def test_reciprocals_are_averaged_and_give_errors_that_grow_as_the_voltage_falls():
    line = surveys.line(60, arrays=("dipole-dipole",))
    # Half of the reciprocals have another polarity, which turns the resistance and not the IP.
    reciprocals, is_turned = line.readings[:, [2, 3, 0, 1]], np.arange(len(line.readings)) % 2 == 0
    reciprocals[is_turned] = reciprocals[is_turned][:, [1, 0, 2, 3]]
    site = Site.of(survey := replace(line, readings=np.vstack([line.readings, reciprocals])))
    resistances = 100 / site.geometric_factors
    noise = 0.3 + 0.2 / np.abs(resistances)
    values = 20 + noise * np.random.default_rng(0).standard_normal(len(noise))
    survey = replace(survey, columns={"r": resistances, "ip": values})
    data = screen(survey, site, QualityOptions(), None)
    ip = screen_ip(read_ip(survey, IpOptions(ip=True)), data, site.readings, None)
    assert ip.observed == pytest.approx(values.reshape(2, -1).mean(axis=0))
    expected = 2**0.5 * noise[: len(line.readings)]
    assert np.percentile(ip.errors / expected, [10, 90]) == pytest.approx(1, abs=0.25)


def test_resistances_under_a_title_that_speaks_of_ip_stay_resistances(tmp_path):
    scheme = parert.make_scheme("dipole-dipole", 16)
    a, b, m, n = places = scheme.electrodes[scheme.readings, 0].T
    r = 50 / (2 * np.pi) * (1 / abs(a - m) - 1 / abs(a - n) - 1 / abs(b - m) + 1 / abs(b - n))
    np.savetxt(tmp_path / "line.obs", np.c_[places.T, r], header="DC and IP", comments="")
    read = parert.read_survey(tmp_path / "line.obs", format="ubc")
    assert read.resistances == pytest.approx(r)
    assert any("speaks of IP" in note for note in read.notes)
