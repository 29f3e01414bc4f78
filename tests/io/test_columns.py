"""Tables of positions with other headings, and columns that are named by hand."""

import numpy as np
import pytest
import samples

import parert
from parert import InputError

PLACES = np.array([(500_000 + 1.6 * n, 5_600_000 + 1.2 * n, 90 + n * n / 8) for n in range(6)])


@pytest.fixture
def read(tmp_path):
    def read(text, table=None, **options):
        (tmp_path / "survey").write_text(text)
        if table:
            (tmp_path / "gps").write_text(table)
            options.setdefault(
                "topography" if options.pop("is_surface", 0) else "electrodes", tmp_path / "gps"
            )
        return parert.read_survey(tmp_path / "survey", **options)

    return read


def gps(heading, row, order=(3, 0, 5, 1, 4, 2)):
    rows = (
        row.format(n=n + 1, x=x, y=y, z=z, feet=z / 0.3048)
        for n in order
        for x, y, z in [PLACES[n]]
    )
    return "\n".join([heading, *rows]).lstrip() + "\n"


@pytest.mark.parametrize("survey", ["syscal", "r2"])
@pytest.mark.parametrize(
    ("heading", "row", "columns"),
    [
        ("Pt,E,N,H", "{n},{x},{y},{z}", None),
        ("Name,Northing,Easting,Elevation_ft", "E{n:02},{y},{x},{feet}", None),
        ("Station;X_coord;Y_coord;Z (m a.s.l.)", "100{n};{x};{y};{z}", None),
        ("Electrode No,East,North,Ortho Height,Ellipsoidal Height", "{n},{x},{y},{z},4{z}", None),
        ("Point ID Easting Northing Ortho Height", "{n} {x} {y} {z}", None),
        ("id,electrode,x,y,z", "{z},{n},{x},{y},{z}", None),
        ("", "{n} {x} {y} {z}", None),
        ("", "{n},{y},{x},{z},PEG", "1=label,2=northing,3=easting,4=z"),
        ("Piquet,Est,Nord,Cote", "{n},{x},{y},{feet}", "Piquet=label,Est=x,Nord=y,Cote=z/ft"),
        ("Point,x,y,z,Levelled", "{n},{x},{y},7,{z}", {"Levelled": "z"}),
    ],
)
def test_a_table_of_positions_under_other_headings(read, survey, heading, row, columns):
    placed = read(samples.FILES[survey], gps(heading, row), columns=columns)
    assert placed.electrodes[placed.readings] == pytest.approx(
        PLACES[np.array(samples.X) // 2], abs=1e-6
    )


@pytest.mark.parametrize(
    ("heading", "row", "message"),
    [
        ("Piquet,x,y,z", "{n},{x},{y},{z}", "--columns 'Piquet=label'"),
        ("id,Point,x,y,z", "-{n},{n},{x},{y},{z}", "--columns 'Point=label'"),
        ("Point,x,y,Cote", "{n},{x},{y},{z}", "--columns 'Cote=z'"),
        ("Point,x,y,z,Height above MSL", "{n},{x},{y},0,{z}", "--columns 'Height above MSL=z'"),
        ("Elevation,Afstand", "{z},{x}", "not 'Elevation', 'Afstand'"),
        ("", "{n} {x} {z}", "1=label,2=x,3=z"),
        ("", "E{n} {x} {y} {z}", "1=label,2=x,3=y,4=z"),
        ("", "7.7500{n} 50.8500{n} {z}", "Are these degrees.*1=longitude,2=latitude"),
    ],
)
def test_a_column_that_could_change_the_model_is_not_passed_over(read, heading, row, message):
    with pytest.raises(InputError, match=message):
        read(samples.FILES["syscal"], gps(heading, row))


def test_a_column_can_be_left_unread(read):
    survey = read(
        samples.FILES["syscal"], gps("Point,x,y,Cote", "{n},{x},{y},{z}"), columns="Cote=-"
    )
    assert not survey.electrodes[:, 2].any()
    assert "'Cote' of gps" in " ".join(survey.notes)


@pytest.mark.parametrize(
    ("heading", "row", "columns"),
    [
        ("", "{A} {B} {M} {N} {rhoa}", "1=a,2=b,3=m,4=n,5=rhoa"),
        ("I+,I-,U+,U-,U,Strom", "{A},{B},{M},{N},{mv},200", "1=a,2=b,3=m,4=n,U=u/mV,Strom=i/mA"),
        ("A,B,M,N,Rho", "{a},{b},{m},{n},{rhoa}", "A=ax,B=bx,M=mx,N=nx,Rho=rhoa"),
        ("A,B,M,N,U_mV,I_mA", "{A},{B},{M},{N},{mv},200", None),
        ("A;B;M;N;ΔV/I (mV/mA)", "{A};{B};{M};{N};{r}", None),
        ("6\n0 0\n2 0\n4 0\n6 0\n8 0\n10 0\n6", "{A} {B} {M} {N} {r}", "5=r"),
        ("TOTAL POTENTIALS", "{a} {b} {m} {n} {rhoa}", "r=rhoa"),
    ],
)
def test_the_columns_of_readings_by_hand(read, heading, row, columns):
    survey = read(f"{heading}\n{samples.rows(row)}", samples.ELECTRODES, columns=columns)
    assert survey.resistances == pytest.approx(samples.R)
    assert survey.electrodes[survey.readings, 0].tolist() == list(map(list, samples.X))


@pytest.mark.parametrize("columns", ["Missing=z", "Resistance=ohms", "9=r"])
def test_an_entry_without_effect_is_refused(read, columns):
    with pytest.raises(InputError, match="has no effect"):
        read(samples.FILES["table"], columns=columns)


def test_heights_among_the_readings_stop_an_inversion(read):
    text = "ax,bx,mx,nx,r,Topo\n" + samples.rows("{a},{b},{m},{n},{r},9{row}")
    assert "--columns 'Topo=-'" in parert.describe(read(text))["problem"]
    assert parert.describe(read(text, columns="Topo=-"))["problem"] is None


def test_a_terrain_file_in_feet_and_along_the_ground(read):
    terrain = f"; hill\nunit=feet\n2\n0, 0\n{10 / 0.3048}, {6 / 0.3048}\n"
    survey = read(samples.FILES["res2dinv"], terrain, is_surface=True)
    assert survey.electrodes[:, 0] == pytest.approx(1.6 * np.arange(6))
    assert survey.topography == pytest.approx(np.array([[0, 0, 0], [8, 0, 6]]))
    assert survey.resistances == pytest.approx(samples.R)


def test_feet_in_a_title_are_pointed_out(read):
    assert (
        "Line 1 speaks of feet" in read("All in feet\n" + samples.FILES["table positions"]).notes[0]
    )
    survey = read(samples.FILES["unified"].replace("x z", "x/ft z/ft"))
    assert (survey.electrodes[1, 0], len(survey.notes)) == (0.6096, 1)


def test_options_of_reading_come_from_a_config_too(read, tmp_path):
    (tmp_path / "gps").write_text(gps("Point,x,y,Cote", "{n},{x},{y},{z}"))
    (tmp_path / "run.toml").write_text(f'electrodes = "{tmp_path}/gps"\ncolumns = {{Cote = "z"}}\n')
    result = parert.invert(
        read(samples.FILES["syscal"]), config=tmp_path / "run.toml", max_steps=1, quiet=True
    )
    assert result.points[:, 2].max() == pytest.approx(PLACES[-1, 2])


def test_ubcs_title_is_enough_for_readings_that_share_no_electrode(read):
    survey = read("TOTAL POTENTIALS\n0 6 2 4 1.5\n11 20 14 17 2.5\n", None)
    assert (survey.format, survey.resistances.tolist()) == ("ubc", [1.5, 2.5])
    assert survey.electrodes[survey.readings, 0].tolist() == [[0, 6, 2, 4], [11, 20, 14, 17]]
