import numpy as np
import pytest

from torchlpv import DataError, SettingError
from torchlpv.data import Label, read_channels

ROW = "{t},{u},{y}\n"
BARE = "{u},{y}\n"
SPACED = "{t} {u} {y}\n"
LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2024/03/01\nTime\t10:15:00,5\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t60\t60\t\nDate\t2024/03/01\t2024/03/01\t\nTime\t10:15:01,25\t10:15:01,25\t\n"
    "Y_Unit_Label\tN\tm\t\nX_Dimension\tTime\tTime\t\nX0\t0{0}0E+0\t0{0}0E+0\t\nDelta_X\t0{0}050\t0{0}050\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tu\ty\tComment\n"
)
LAYOUTS = {
    "semicolons": ("t;u;y\n", "{t};{u};{y}\n"),
    "decimal commas": ("t;u;y\n", "{t};{u};{y}\n", "", True),
    "decimal commas and tabs": ("t\tu\ty\n", "{t}\t{u}\t{y}\n", "", True),
    "decimal commas and spaces": ("t u y\n", SPACED, "", True),
    "bars": ("| t | u | y |\n|---|---|---|\n", "| {t} | {u} | {y} |\n"),
    "aligned": ("   t      u       y\n  ----  -----  -----\n", "{t:8} {u:25} {y:25}\n"),
    "spaced names": ("Time (s)  u (N)  y (m)\n", SPACED),
    "units between single spaces": ("time [s] u [N] y [m]\n", SPACED),
    "tabs that align": ("t\t\tu\t\t\ty\n", "{t}\t{u}\t{y}\n"),
    "windows": ("t,u,y\r\n", "{t},{u},{y}\r\n"),
    "old mac": ("t,u,y\r", "{t},{u},{y}\r"),
    "doubled returns": ("t,u,y\r\r\n", "{t},{u},{y}\r\r\n"),
    "quoted": ('"t","u","y"\n', '"{t}","{u}","{y}"\n'),
    "line break in a name": ('"Time\n(ms)",u,y\n', "{ms},{u},{y}\n"),
    "spaces after commas": ("t, u, y\n", "{t}, {u}, {y}\n"),
    "trailing separators": ("t,u,y,\n", "{t},{u},{y},\n", ",,,\n,,,\n\n"),
    "trailing separators in rows only": ("t,u,y\n", "{t},{u},{y},\n"),
    "empty rows": ("t,u,y\n\n", ROW + "\n"),
    "title": ("Shaker test 3, 12 March 2024\n\nt,u,y\n", ROW),
    "separator line": ("sep=;\nt;u;y\n", "{t};{u};{y}\n"),
    "settings": ("Model,X1\nGain,2,2\nOffset,0.5,0.5\n\nt,u,y\n", ROW),
    "numbers above": ("60,2,1\nt,u,y\n", ROW),
    "long preamble": ("".join(f"setting {i},{i}\n" for i in range(400)) + "t,u,y\n", ROW),
    "comments": ("# by me, today\n# gain 2\nt,u,y\n", ROW, "# end\n"),
    "commented header": ("# rig 4\n# t,u,y\n", ROW),
    "commented header, other separator": ("% t, u, y\n", SPACED),
    "introduced header": ("# Columns: t u y\n# made by a script\n", ROW),
    "row of units": ("t,u,y\nms,N,m\n", "{ms},{u},{y}\n"),
    "row of bracketed units": ("Time;u;y\n(µs);(V);(V)\n\n", "{us};{u};{y}\n", "", True),
    "row of odd units": ("t,u,y\nms,widgets,LSB\n", "{ms},{u},{y}\n"),
    "commented units": ("# t u y\n# ms V V\n", "{ms} {u} {y}\n"),
    "units above the names": ("ms,V,V\nt,u,y\n", "{ms},{u},{y}\n"),
    "group names": ("Rig,Rig,Rig\nt,u,y\n", ROW),
    "rows below the units": ("TIMESTAMP,u,y\nms,V,V\n,Smp,Smp\n", "{ms},{u},{y}\n"),
    "pandas index": (",t,u,y\n", "{i}," + ROW),
    "named index": ("#,t,u,y\n", "{n}," + ROW),
    "unnamed row numbers": ('"t" "u" "y"\n', '"{n}" ' + SPACED),
    "time last": ("y,u,t\n", "{y},{u},{t}\n"),
    "text columns": ("state,t,u,note,y\n", 'run,{t},{u},"a, b 12",{y}\n'),
    "units in the cells": ("Time,u,y\n", "{t} sec,{u} V,{y} V\n"),
    "index and a step below its name": (
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.5,5e-02,\n",
        "{i},{u},{y},\n",
    ),
    "labview": (LVM.format("."), "\t{u}\t{y}\n"),
    "labview with decimal commas": (LVM.format(","), "\t{u}\t{y}\n", "", True),
    "labview with time": (LVM.format("."), "{t}\t{u}\t{y}\n"),
    "rate in a comment": ("# fs = 20 Hz, gain = 3\nu,y\n", BARE),
    "rate in a sentence": ("Run 3 with a sample rate of 0.02 kHz\nu,y\n", BARE),
    "rate for each channel": ("Sample rate,20,20\nu,y\n", BARE),
    "step with a unit": ("Sample Interval: 50 ms\nu,y\n", BARE),
    "step with a unit in its name": ("dt (ms),50\nu,y\n", BARE),
    "step with a unit in the next cell": ("Sample Interval,50,ms\nu,y\n", BARE),
    "step with a decimal comma": ("Abtastintervall;0,05\nu;y\n", "{u};{y}\n", "", True),
    "rate as a column": ("u,y,fs\n", "{u},{y},20\n"),
    "remarks after the rows": ("t u y\n", "{t} {u} {y} # checked 2\n"),
    "row ends": ("t,u,y;\n", "{t},{u},{y};\n"),
    "names spaced and rows tabbed": ("Index   time      u      y\n---------\n", "{i}\t{t}\t{u}\t{y}\t\n"),
    "labelled rows": (
        "TraceName,u,y\nBlockSize,60,60\nVUnit,V,V\nHResolution,5E-02,5E-02\nHUnit,s,s\n",
        ",{u},{y},\n",
    ),
    "another time's unit": (
        "Settling time in ms: 5\nTime in min: 3\nt,loop time (us),u,y\n",
        "{t},{y},{u},{y}\n",
    ),
    "unit in a comment": ("# time in ms\nt,u,y\n", "{ms},{u},{y}\n"),
    "unit as a setting": ("Horizontal Units,us\nTIME,u,y\n", "{us},{u},{y}\n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_numbers_without_a_notice(layout, table, read, same):
    record = read(table(*LAYOUTS[layout]))
    same(record)
    assert record.notices == ()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, table, read, same):
    record = read(table("Zeit [µs],Stärke,Höhe (°)\n", "{us},{u},{y}\n", encoding=encoding), "stärke", "HÖHE")
    same(record)
    assert record.labels["y"] == Label("Höhe", "°")


@pytest.mark.parametrize(
    "name", ["Größe", "POSIÇÃO", "Pressão ±°C", "µm", "€", "Öl", "ÅÄÖ", "T\xa0°C", "„a“"]
)
def test_western_names_are_not_taken_for_another_script(name, table):
    contents = read_channels(table(f"t,u,{name}\n", encoding="cp1252"))
    assert (contents.channels[2].name, contents.notices) == (name.replace("\xa0", " "), ())


@pytest.mark.parametrize("name", ["???", "1e3", "${oc.env:HOME}", "[red]", "温度（℃）", "入力電圧", "$x$"])
def test_a_name_stays_as_it_is(name, truth, table, read, same):
    for source in (table(f"t,u,{name}\n"), dict(zip(["t", "u", name], truth, strict=True))):
        record = read(source, output=name)
        same(record)
        assert record.labels["y"] == Label(name)


def test_a_unit_in_wide_brackets_may_be_left_out(table, read, same):
    same(read(table("時間（ms）,電圧（V）,温度（℃）\n", "{ms},{u},{y}\n"), "電圧", "温度"))


def test_an_envelopes_minimum_is_not_taken_for_its_channel(table, read):
    with pytest.raises(DataError, match="no channel 'C1'.*'C1 Min', 'C1 Max'"):
        read(table("in s,C1 Min in V,C1 Max in V\n"), None, "C1")


def test_a_header_that_names_only_the_signals(truth, table, read):
    record = read(table("% x1 x2\n", "0 {t} {u} {y}\n"), None, ["x2", "x1"])
    np.testing.assert_array_equal(record.y.T, truth[:0:-1])
    assert record.fs == 20 and "matched from the right" in record.notices[0]
    for head, row in (("% second run\n", "{t} {u} {y}\n"), ("% x1 x2\n", "{u} {t} {y}\n")):
        assert read_channels(table(head, row)).channels[2].name == "column2"


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ("Время (мс)", "Напряжение", "Перемещение")),
        ("cp932", ("時間 (ms)", "入力電圧", "出力の変位")),
        ("cp932", ("t (ms)", "温度", "電圧")),
        ("cp932", ("t (ms)", "トルク", "回転数")),
        ("cp932", ("経過時間[ミリ秒]", "変位", "力")),
        ("gbk", ("时间/ms", "输入", "输出")),
        ("gbk", ("t (ms)", "位移", "力")),
        ("gbk", ("t (ms)", "X轴转速", "扭矩")),
        ("big5", ("t (ms)", "溫度", "電壓")),
        ("cp949", ("t (ms)", "온도", "전압")),
    ],
)
def test_other_scripts_are_guessed_with_a_notice_or_named(encoding, names, table, read, same):
    path = table(",".join(names) + "\n", "{ms},{u},{y}\n", encoding=encoding)
    guessed = read(path, *names[1:])
    same(guessed)
    assert "give encoding" in guessed.notices[0]
    assert read(path, *names[1:], encoding=encoding).notices == ()


def test_settings_beside_the_data(truth, write, read, same):
    side = ["Record Length,60", "Sample Interval,CH1:0.05 CH2:0.05", "Vertical Scale,2.0", "Model,A1"] + [
        ","
    ] * 60
    rows = ["Source,u,y", "Second,Volt,Volt", *(f"{t},{u},{y}" for t, u, y in zip(*truth, strict=True))]
    path = write("".join(f"{left},,{right}\n" for left, right in zip(side, rows, strict=False)))
    same(read(path))
    same(read(path, 1, 2))
    headless = write("".join(f"{left},,{right}\n" for left, right in zip(side, rows[2:], strict=False)))
    same(read(headless, 1, 2))


def test_without_a_header_columns_go_by_position(table, read, same):
    same(read(table(""), 1, 2))
    same(read(table("Bench test\n", SPACED), "column1", -1))
    same(read(table("", BARE), 0, 1, fs=20))
    same(read(table("0,1,2\n"), 1, 2))


def test_numbers_as_names(table, read, same):
    same(read(table("x-axis,1,2\nsecond,Volt,Volt\n"), 1, "2"))
    path = table("1,2,time\n", "{u},{y},{t}\n")
    same(read(path, "1", "2"))
    with pytest.raises(DataError, match="name of one channel .* position of another"):
        read(path, "1", 2)


def test_names_that_look_like_units(table, read, same):
    same(read(table("Rig,left,right\nt,V,A\n"), "V", "A"))
    same(read(table("t,F,s\n"), "F", "s"))
    same(read(table("time\tV(in)\tV(out)\n", "{t}\t{u}\t{y}\n"), "v(in)", "V(out)"))


@pytest.mark.parametrize("name", ["force", "FORCE", "For ce", "Force (N)", "force [kN]", 1, -2, np.int64(1)])
def test_columns_are_chosen_whatever_their_case_spaces_and_units(name, table, read, same):
    record = read(table("t,Force (N),travel_mm\n"), name, "Travel")
    same(record)
    assert record.labels["u"] == Label("Force", "N")


def test_an_exact_name_beats_a_loose_one(table, read, same):
    same(read(table("t,x,X\n"), "x", "X"))
    with pytest.raises(DataError, match="fits several .* position 1.* position 2"):
        read(table("t,x,x\n"), None, "x")


def test_a_wrong_name_lists_the_channels_and_the_nearest(table, read):
    with pytest.raises(DataError, match="It has 't', 'force', 'travel'. The nearest is 'travel'"):
        read(table("t,force,travel\n"), "force", "travle")
    with pytest.raises(SettingError, match="chosen twice"):
        read(table(), "y", "y")


def test_several_inputs_and_none(truth, table, read):
    path = table("t,a,y,b\n", "{t},{u},{y},{i}\n")
    record = read(path, ["b", "a"])
    np.testing.assert_array_equal(record.u, np.c_[np.arange(60), truth[1]])
    assert record.labels["u2"].name == "a"
    assert read(path, None).u is None


def test_one_column(truth, table, read):
    for path in (
        table("y\n", "{y}\n"),
        table("y\n", "{y}\n", comma=True, name="b"),
        table("", "{y}\n", comma=True, name="c"),
    ):
        np.testing.assert_array_equal(read(path, None, 0, fs=20).y, truth[2])


def test_signals_saved_as_rows(truth, write, read, same):
    same(
        read(
            write("".join(f"{name},{','.join(map(str, x))}\n" for name, x in zip("tuy", truth, strict=True)))
        )
    )
    same(read(write("".join(" ".join(map(str, x)) + "\n" for x in truth)), 1, 2))


@pytest.mark.parametrize(
    ("cells", "separator", "value"),
    [
        (["1,5", "1.234,5"], ";", 1234.5),
        (["1,5", "1.234"], ";", 1234),
        (["1,5", "1\xa0234,5"], ";", 1234.5),
        (["1.5", '"1,234.5"'], ",", 1234.5),
        (['"1,5"', '"1,234"'], ",", 1.234),
        (["1.5", "1.5D+02"], ",", 150),
        (["1.5", "−2.5"], ",", -2.5),
        (["FALSE", "TRUE"], ",", 1),
    ],
)
def test_spellings_of_numbers(cells, separator, value, write):
    rows = "".join(f"{i}{separator}{cell}\n" for i, cell in enumerate(cells * 3))
    assert read_channels(write(f"n{separator}y\n{rows}")).channels[1].values[1] == value
