import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paperlib.paper.neutrons import fitted_dispersion, read_points

CLEAN = "k_x,k_y,energy,error\n1.5,0,0.95,0.02\n3.25,-0.5,0.3,\n"
POINTS = [[1.5, 0, 0.95, 0.02], [3.25, -0.5, 0.3, np.nan]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": ("Cs2CuCl4 \xb0C\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.encode(),
    "quoted decimal commas": b'kx,ky,E,err\n"1,5",0,"0,95","0,02"\n"3,25","-0,5","0,3",\n',
    "separator line": ("sep=;\n" + GERMAN).encode(),
    "letter case and units": CLEAN.replace(
        "k_x,k_y,energy,error", "KX, Ky ,Energy (meV),ERROR [meV]"
    ).encode(),
    "empty rows": ("\n;;;\n" + GERMAN.replace("\n", "\n;;;\n\n")).encode(),
    "title": ("Dispersion, run 7 of 2003,,,\n" + CLEAN).encode(),
    "title with a year": ("Cs2CuCl4,2003,,\n" + CLEAN).encode(),
    "no headings": CLEAN.split("\n", 1)[1].encode(),
    "other order, extra column": b"note,energy,error,ky,kx\na,0.95,0.02,0,1.5\nb,0.3,,-0.5,3.25\n",
    "units of pi and microvolts": (
        f"k_x/pi,ky (2π),E_ueV,dE_ueV\n{1.5 / np.pi},0,950,20\n{3.25 / np.pi},{-0.25 / np.pi},300,\n".encode()
    ),
    "a row of units": "kx,ky,E,error\n1/a,1/a,µeV,\n1.5,0,950,20\n3.25,-0.5,300,\n".encode(),
    "units after spaces": b"kx ky E (eV) dE (meV)\n1.5 0 0.00095 0.02\n3.25 -0.5 0.0003\n",
    **{name: CLEAN.replace("error", name).encode() for name in ("sigma_E", "std", "+/-", "E_err", "±")},
    "commented headings": b"# energy kx ky error\n0.95,1.5,0,0.02\n0.3,3.25,-0.5,\n",
    "an intensity": b"kx,ky,E,dE,Intensity,Intensity Error\n1.5,0,0.95,0.02,7,1\n3.25,-0.5,0.3,,8,1\n",
    "spaces and a comment": "# kx ky E error\n1.5  0  0.95 0.02\n# weak\n3.25 −0.5 0.3\n".encode(),
}
REFUSED = {
    "no rows of numbers": b"",
    "holds no rows": b"kx,ky,energy\n",
    "must be saved as CSV": b"PK\x03\x04...",
    "line 3 has 'n/a' for energy": b"kx,ky,energy\n1,0,1\n2,0,n/a\n",
    "line 2 has '#DIV/0!' for kx": b"kx,ky,energy\n#DIV/0!,0,1\n2,0,1\n",
    "line 1 has 'l.5' for kx": b"l.5,0,1\n2,0,1\n",
    "line 2 has 'x' for ky": b"kx,ky,energy\n1,x,y\n2,0,1\n",
    "line 2 has nothing for energy": b"kx,ky,energy\n1,0\n",
    "0 columns for ky": b"kx,energy\n1,1\n",
    "Decimal commas need semicolons": b"kx,ky,energy\n1,5,0,0,95\n",
    "has the unit 'K'": b"kx,ky,energy (K)\n1,0,1\n",
    "'h,k,l,E .meV.' is not understood": b"h,k,l,E (meV)\n0.5,0,0.58,0.02\n",
    "'H K L E' is not understood": b"# H K L E\n0.5,0,0.58,0.02\n",
    "has the unit 'r.l.u.'": b"kx,ky,E,error\nr.l.u.,r.l.u.,ueV,ueV\n0.5,0,0.58,0.02\n",
    "'Qx_rlu' has the unit": b"Qx_rlu,Qy_rlu,E_ueV,dE_ueV\n0.5,0,0.58,0.02\n",
    "has the unit '1/A'": b"Qx (1/A),Qy (1/A),E (meV),dE\n0.5,0,0.58,0.02\n",
    "line 1 names the unit 'ueV'": b"# all energies in ueV\nkx,ky,E\n0.5,0,580\n",
    "line 1 names the unit 'microeV'": b"# energies in microeV\n0.5,0,600\n",
    "line 2 names the unit 'in K'": b"0.5,0,6\n# energies in K\n",
    "its energy reaches 600": b"kx,ky,E\n0.5,0,600\n",
    "its energy reaches 0.0006": b"kx,ky,E\n0.5,0,0.0006\n",
    "its kx reaches 90": b"kx,ky,E\n90,0,0.6\n",
    "'Error' may be the error of another column": b"kx,ky,Energy,Intensity,Error\n0.5,0,0.6,3,0.2\n",
    "'err' may be the error": b"kx err ky E\n0.5 0.1 0 0.6\n",
    "not one for each of the 4": b"# energy kx ky\n0.55,1.57,0.0,0.01\n",
    "in two ways": b"# energy kx ky\nkx,ky,energy\n0.55,1.57,0.3\n",
    "has the unit 'meV ueV'": b"kx,ky,E (meV)\n1/a,1/a,ueV\n0.5,0,580\n",
    "'-0.1' for error": b"1,0,1,-0.1\n",
    "2 columns for energy": b"kx,ky,E,energy\n1,0,1,2\n",
}


@pytest.mark.parametrize("name", SAME)
def test_spreadsheet_files_read_as_a_clean_one(name, tmp_path):
    (tmp_path / "points.csv").write_bytes(SAME[name])
    points = read_points(tmp_path / "points.csv")[["kx", "ky", "energy", "error"]]
    np.testing.assert_allclose(points, POINTS, rtol=1e-15)


def test_it_says_how_the_columns_were_read(tmp_path, capsys):
    (tmp_path / "points.csv").write_text("kx/pi,ky,E (ueV),width\n0.5,0,580,20\n")
    read_points(tmp_path / "points.csv")
    said = "kx = column 1 × 3.142, ky = column 2, energy = column 3 × 0.001, 'width' is ignored"
    assert capsys.readouterr().out == f"points.csv: {said}\n"


@pytest.mark.parametrize("message", REFUSED)
def test_other_files_get_their_cause(message, tmp_path):
    (tmp_path / "points.csv").write_bytes(REFUSED[message])
    with pytest.raises(ValueError, match=f"points.csv.*{message}"):
        read_points(tmp_path / "points.csv")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv.*No such file"):
        read_points(tmp_path / "absent.csv")


@given(
    st.lists(
        st.tuples(*[st.floats(-30, 30)] * 2, st.floats(0.01, 20), st.floats(0, 2)), min_size=1, max_size=5
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, dialect):
    path = tmp_path_factory.mktemp("points") / "points.csv"
    path.write_text("\n".join(dialect[0].join(repr(x).replace(".", dialect[1]) for x in row) for row in rows))
    np.testing.assert_array_equal(read_points(path), rows)


def test_the_fitted_curve_at_the_middle_of_the_zone():
    q, j = np.pi + 2 * np.arcsin(0.175 / 2), lambda k: np.cos(k) + 0.35 * np.cos(k / 2)
    expected = 1.63 * 0.37 * np.sqrt((j(1.5) - j(q)) * ((j(1.5 + q) + j(1.5 - q)) / 2 - j(q)))
    assert fitted_dispersion((1.5, 0)) == pytest.approx(expected)
