"""KML and KMZ, against expat and GDAL; and the texts that any layer must keep."""

import io
import re
import zipfile
from xml.dom import minidom
from xml.parsers import expat

import pytest

import frames
from frames import FramesWarning, InputError, Points
from frames.support.errors import collected_warnings


def kml(*placemarks):
    folders = "".join(
        f"<Folder><name>{name}</name><Placemark><name>{name}</name><Point>{mode}"
        f"<coordinates>{place}</coordinates></Point></Placemark></Folder>"
        for name, mode, place in placemarks
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'


def test_kml_altitudes_are_above_sea_level_or_none(tmp_path):
    absolute = "<altitudeMode>absolute</altitudeMode>"
    text = kml(("A", absolute, "-3.7,40.4,650"), ("B", absolute, "-3.8,40.5,0"))
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
    for source in (io.StringIO(text), tmp_path / "a.kmz"):
        points = frames.read(source)
        assert (points.names, points.height_kind, points.columns) == (
            ("A", "B"),
            "gravity-related",
            {},
        )
        assert points.coordinates.tolist() == [[-3.7, 40.4, 650], [-3.8, 40.5, 0]]
    bare = re.sub(
        "</?Document>|<Folder><name>A</name>|</Folder>", "", kml(("A", "", "-3.7,40.4,0"))
    )
    assert frames.read(io.BytesIO(bare.encode("utf-16"))).dimension == 2
    with pytest.warns(FramesWarning, match="above the ground"):
        assert frames.read(io.StringIO(text.replace("absolute", "relativeToGround"))).dimension == 2


def test_a_file_is_parsed_once_however_many_folders_it_has(monkeypatch):
    parsers, create = [], expat.ParserCreate
    monkeypatch.setattr(expat, "ParserCreate", lambda: parsers.append(1) or create())
    text = kml(*((f"F{n}", "", f"4,{n}") for n in range(50)))
    assert frames.read(io.StringIO(text)).coordinates.tolist() == [[4, n] for n in range(50)]
    assert len(parsers) == 1
    assert frames.read(io.StringIO(text), sheet="F7").coordinates.tolist() == [[4, 7]]


THEIRS = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>all</name>
<Schema id="s"><SimpleField name="count" type="int"/><SimpleField name="size" type="double"/>
</Schema>
<Folder><name>F</name>
  <Placemark><name>A</name><description><![CDATA[<b>pin</b> </Folder>]]></description>
    <ExtendedData><SchemaData schemaUrl="#s"><SimpleData name="count">3</SimpleData>
      <SimpleData name="size">1.234</SimpleData></SchemaData></ExtendedData>
    <Point><coordinates> 4.5, 50.5 </coordinates></Point></Placemark>
  <Folder><name>F</name><Placemark><name>B</name>
    <ExtendedData><Data name="code"><displayName>Code</displayName><value>007</value></Data>
    </ExtendedData><MultiGeometry><Point><coordinates>5,51,0</coordinates></Point></MultiGeometry>
  </Placemark></Folder>
  <Placemark><name>L</name><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>
</Folder>
<Placemark><name>C</name><Point><coordinates>6,52</coordinates></Point></Placemark>
</Document></kml>"""


def test_folders_and_data_are_read_as_gdal_reads_them(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    (path := tmp_path / "a.kml").write_text(THEIRS)
    names = []
    for sheet in geopandas.list_layers(path).name:
        theirs = geopandas.read_file(path, layer=sheet)[:1]
        with collected_warnings(hold=True):
            ours = frames.read(path, sheet=sheet)
        assert ours.coordinates.tolist() == theirs.get_coordinates().to_numpy().tolist()
        assert ours.columns == {title: tuple(theirs[title]) for title in ours.columns}
        names += list(theirs.Name)
    with collected_warnings(hold=True) as remarks:
        points = frames.read(path)
    assert "1 feature with other shapes" in remarks[0]
    assert list(points.names) == names
    assert {*points.columns} == {"description", "count", "size", "code"}


@pytest.mark.parametrize("place", ["4", "4,50 5,51", "4,5,50,5", "4;50", "4,north"])
def test_a_position_that_is_not_one_is_refused(place):
    with pytest.raises(InputError, match="placemark 2: expected longitude,latitude"):
        frames.read(io.StringIO(kml(("A", "", "4,50"), ("B", "", place))))


def kmz(path, **files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(f"{name}.kml", text)
    return path


def test_a_kmz_gives_its_first_file_and_those_linked_within_it(tmp_path):
    links = "".join(
        f"<NetworkLink><Link><href>{name}.kml</href></Link></NetworkLink>"
        for name in ("more", "doc", "elsewhere")
    )
    first = kml(("A", "", "4,50")).replace("</Document>", f"{links}</Document>")
    path = kmz(
        tmp_path / "a.kmz", doc=first, more=kml(("B", "", "5,51")), old=kml(("C", "", "6,7"))
    )
    with pytest.warns(FramesWarning, match=r"links to elsewhere\.kml are not followed"):
        assert frames.read(path).names == ("A", "B")


def test_a_kmz_is_not_unpacked_without_limit(tmp_path):
    path = kmz(tmp_path / "a.kmz", doc=kml(("A", "", "4,50")) + " " * 33 * 2**20)
    with pytest.raises(InputError, match=r"a\.kmz unpacks to over 100 times its size"):
        frames.read(path)


def written(tmp_path, extension, names, columns):
    if extension in ("gpkg", "shp"):
        pytest.importorskip("pyogrio")
    places = [[4.0 + row, 50.0] for row in range(len(names))]
    points = Points(names, places, form="geographic", crs="EPSG:4326", columns=columns)
    frames.write(points, tmp_path / f"a.{extension}")
    return tmp_path / f"a.{extension}"


TEXTS = ("R&D", "a]]>b", "<![CDATA[x", "a&amp;b", 'say "it\'s"', "a\rb", "a\tb")
RESERVED = ("id", "begin", "timestamp", "icon", "extrude", "heading", "fid", "geom", "OGR_STYLE")


@pytest.mark.parametrize("extension", ["kml", "geojson", "gpkg", "shp"])
def test_any_title_name_and_text_comes_back(tmp_path, extension):
    columns = dict.fromkeys((*TEXTS, *RESERVED), TEXTS)
    points = frames.read(written(tmp_path, extension, TEXTS, columns))
    assert (points.names, dict(points.columns)) == (TEXTS, columns)


@pytest.mark.parametrize("extension", ["kml", "geojson", "gpkg", "shp"])
def test_a_name_like_a_spreadsheets_error_comes_back(tmp_path, extension):
    with pytest.warns(frames.FramesWarning, match="spreadsheet's error"):
        assert frames.read(written(tmp_path, extension, ["#N/A", "B"], {})).names == ("#N/A", "B")


def test_expat_and_gdal_read_what_is_written(tmp_path):
    path = written(tmp_path, "kml", TEXTS, dict.fromkeys([*TEXTS, "description"], TEXTS))
    first = minidom.parse(str(path)).getElementsByTagName("Placemark")[0]
    cells = first.getElementsByTagName("SimpleData")
    assert {*TEXTS} <= {cell.getAttribute("name") for cell in cells}
    found = pytest.importorskip("geopandas").read_file(path)
    assert tuple(found.Name) == tuple(found["R&D"]) == tuple(found.description) == TEXTS
    assert found.get_coordinates().to_numpy().tolist() == [[4 + n, 50] for n in range(len(TEXTS))]


@pytest.mark.parametrize("extension", ["kml", "gpkg"])
def test_control_characters_are_spelled_out_and_titles_stay_apart(tmp_path, extension):
    columns = {"a\0": ("u", "v\0w"), "a\\x00": ("1", "2")}
    with pytest.warns(FramesWarning, match="cannot hold the control characters"):
        points = frames.read(written(tmp_path, extension, ["A\0B", "A"], columns))
    assert points.names == ("A\\x00B", "A")
    assert dict(points.columns) == {"a\\x00_original": ("u", "v\\x00w"), "a\\x00": ("1", "2")}


def test_a_column_id_is_found_in_the_kml_of_an_earlier_release_and_of_others(tmp_path):
    text = written(tmp_path, "kml", ["A"], {}).read_text()
    for mark, columns in (("k7", {"id": ("k7",)}), ("points.1", {})):
        earlier = text.replace("<Placemark>", f'<Placemark id="{mark}">')
        assert frames.read(io.StringIO(earlier)).columns == columns
    data = '<ExtendedData><Data name="id"><value>k7</value></Data></ExtendedData><Point>'
    points = frames.read(io.StringIO(kml(("A", "", "4,50")).replace("<Point>", data)))
    assert (points.names, points.columns) == (("A",), {"id": ("k7",)})


def test_folders_within_or_named_like_the_chosen_one_are_named(tmp_path):
    mark = "<Placemark><name>A</name><Point><coordinates>4,50</coordinates></Point></Placemark>"
    inner = f"<Folder><name>b</name>{mark}</Folder>"
    (path := tmp_path / "a.kml").write_text(
        f"<kml><Folder><name>a</name>{mark}{inner}</Folder>{inner}</kml>"
    )
    for sheet, other in (("a", "'b'"), ("b", r"'b \(#2\)'")):
        with pytest.warns(frames.FramesWarning, match=f"only its own points are read, not {other}"):
            assert len(frames.read(path, sheet=sheet)) == 1


def test_a_title_that_an_earlier_release_did_not_escape_is_read(tmp_path):
    title = 'Cut & "fill" <1>'
    path = written(tmp_path, "kml", ["A", "B"], {"plain": ["x", "y"]})
    path.write_text(path.read_text().replace('name="plain"', f'name="{title}"'))
    assert frames.read(path).columns[title] == ("x", "y")


def test_a_unit_in_a_display_name_counts(tmp_path):
    (path := tmp_path / "a.kml").write_text(
        '<kml><Placemark><name>A</name><ExtendedData><Data name="Ellipsoidal height">'
        "<displayName>Height (mm)</displayName><value>1500</value></Data></ExtendedData>"
        "<Point><coordinates>4,50</coordinates></Point></Placemark></kml>"
    )
    assert frames.read(path).coordinates.tolist() == [[4, 50, 1.5]]
