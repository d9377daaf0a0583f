"""The function block, parsed by blark and run from its parse tree, and the check of single precision."""

import json
import re
from functools import cache
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import plantloop
from exported_code import saved
from structured_text import FunctionBlock, replayed_on, scl_as_plain

import plantloop as pl
from plantloop.blocks import Diagram, Gain, PidBlock, lead_lag
from plantloop.design.structures.diagrams import cascade_diagram
from plantloop.export.controllers import listing_of
from plantloop.export.exporting import exported
from plantloop.export.python_code import running
from plantloop.models.model import Channel

NASTY = '*) END_VAR (* {attribute} // "a" ]]> <b>&\n温度 __'
PLCOPEN = {"": "http://www.plcopen.org/xml/tc6_0201"}
PRECISIONS = {
    "pid": "single",
    "cascade": "single",
    "smith": "double",
    "schedule": "single",
    "decoupler": "single",
    "state feedback": "double",
    "override": "single",
}


@cache
def files_of(kind):
    """blark is slow, so the PID also carries the names that must stay text."""
    controller = saved(kind)
    if kind == "pid":
        names = ["y1", "end_if", "END__IF_", "are inputs good", "CTL", NASTY]
        gains = [Gain(source=source, gain=-1.25, out=out) for source, out in pairwise(names)]
        pid = PidBlock(pid=pl.Pid(0.4, 21, 3.1, b=0.6), setpoint="r1", measurement=NASTY, out="u1")
        inputs = [Channel(name=NASTY, unit=NASTY, operating_value=40)]
        controller = controller.replace(diagram=Diagram([*gains, pid], name=NASTY, scan_time=0.5), inputs=inputs)
    files, warnings = exported(controller, "st", "ctl", precision=PRECISIONS.get(kind))
    assert not warnings and all(text.isascii() for text in files.values())
    return files


@pytest.mark.parametrize("kind", PRECISIONS)
def test_run_from_its_parse_tree_it_repeats_the_vectors(kind):
    files = files_of(kind)
    moves, wanted = replayed_on(FunctionBlock(files["ctl.st"]), files)
    assert moves == pytest.approx(wanted, abs=1e-9 if PRECISIONS[kind] == "double" else 2e-3)
    assert np.ptp(wanted) > 40


def test_the_scl_repeats_the_vectors_and_holds_in_place_of_dividing_by_zero():
    files = files_of("ratio")
    code = re.sub("//.*", "", files["ctl.scl"].partition("BEGIN")[2])
    assert not re.search(r"(?<!#)\b[a-z]", code) and "LIMIT(MN := " in code
    text = scl_as_plain(files["ctl.scl"])
    moves, wanted = replayed_on(FunctionBlock(text), files)
    assert moves == pytest.approx(wanted, abs=2e-3)

    block = FunctionBlock(text)
    block(start=True, steam_op_applied=63, feed_dv=0)
    assert block["is_start_due"] and block["is_holding"] and block["steam_op"] == 63
    block(steam_op_manual=True, steam_op_manual_value=120)
    assert block["steam_op"] == 100
    block(steam_op_manual=False, steam_op_applied=58, feed_dv=30, temperature_pv=60)
    assert not block["is_start_due"] and not block["is_holding"] and block["steam_op"] == pytest.approx(58)
    for bad in ({"feed_dv": 0}, {"feed_dv": 30, "temperature_pv": np.nan}):
        block(**{"temperature_pv": 80} | bad)
        assert block["is_holding"] and block["steam_op"] == pytest.approx(58)


def test_a_constant_of_scl_is_no_array():
    text = files_of("state feedback")["ctl.scl"]
    assert "ARRAY[0..3, 0..3] OF LREAL := [" in text and "ARRAY" not in text.partition("VAR CONSTANT")[2]


@pytest.mark.parametrize("kind", ["pid", "state feedback"])
def test_the_xml_holds_the_same_block(kind):
    files = files_of(kind)
    pou = ElementTree.fromstring(files["ctl.xml"]).find("types/pous/pou", PLCOPEN)
    keywords = {"inputVars": "VAR_INPUT", "outputVars": "VAR_OUTPUT", "localVars": "VAR", "tempVars": "VAR_TEMP"}
    text = f"FUNCTION_BLOCK {pou.get('name')}"
    for section in pou.find("interface", PLCOPEN):
        text += keywords[section.tag.partition("}")[2]] + ("CONSTANT" if section.get("constant") else "")
        for variable in section:
            *_, kind = variable.find("type", PLCOPEN).iter()
            kind = kind.tag.partition("}")[2]
            value = ",".join(each.get("value") for each in variable.iterfind(".//simpleValue", PLCOPEN))
            if ranges := [f"0..{each.get('upper')}" for each in variable.iterfind(".//dimension", PLCOPEN)]:
                kind, value = f"ARRAY[{','.join(ranges)}] OF {kind}", value and f"[{value}]"
            text += f"{variable.get('name')} : {kind} {value and ':=' + value};"
        text += "END_VAR"
    text += "".join(pou.find("body/ST", PLCOPEN).itertext()) + "END_FUNCTION_BLOCK"
    from_xml, plain = (re.sub(r"(?s)\(\*.*?\*\)|\s", "", each) for each in (text, files["ctl.st"]))
    assert from_xml == plain


def test_the_command_writes_it_and_refuses_an_mpc_with_the_reason(tmp_path):
    plant, saving, out = "2*exp(-10*s)/(50*s+1)", ("--save", tmp_path / "c.json"), tmp_path / "out"
    export = "export", tmp_path / "c.json", "--to", "st", "--out", out, "--json"
    plantloop("mpc", plant, "--sample-time", 5, "--horizon", 10, "--duration", 50, *saving)
    ended = plantloop(*export)
    assert ended.status == 2 and "solves an optimisation" in ended.out + ended.err and not out.exists()
    plantloop("tune", plant, "--rule", "simc", "--scan-time", 1, *saving)
    ended = plantloop(*export, "--name", "Step")
    assert ended.status == 2 and "means something else in Structured Text" in ended.out + ended.err
    content = json.loads(plantloop(*export).out)
    assert [file.rpartition(".")[2] for file in content["files"]] == ["st", "xml", "scl", "csv", "md"]
    assert not content["warnings"]


def loop(pid, scan_time, lag=0.0, at_rest=70.0):
    blocks = [lead_lag("y1", "f", lag=lag)] if lag else []
    blocks.append(PidBlock(pid=pid, setpoint="r1", measurement="f" if lag else "y1", out="u1"))
    outputs = [Channel(name="Level", operating_value=at_rest)]
    return saved("pid").replace(diagram=Diagram(blocks, scan_time=scan_time), outputs=outputs)


def cascade(ti):
    diagram = cascade_diagram(pl.Pid(2, ti), pl.Pid(0.8, 2), 0, 1, 0, (10, 90), 0.2, None)
    return saved("cascade").replace(diagram=diagram.replace(scan_time=0.02))


@pytest.mark.parametrize(
    ("enough", "not_enough", "words"),
    [
        (loop(pl.Pid(2, 60, 5, b=0), 0.01), loop(pl.Pid(2, 3600, 300, b=0), 0.01), "PID: integral"),
        (loop(pl.Pid(0.001, 36), 0.1, at_rest=0), loop(pl.Pid(0.001, 3600), 0.01, at_rest=0), "PID: integral"),
        (cascade(100), cascade(7200), "integral"),
        (loop(pl.Pid(2, 30), 0.01, lag=50), loop(pl.Pid(2, 30), 0.01, lag=5000), "Lag"),
        (loop(pl.Pid(0.001, 60), 1, at_rest=5e6), loop(pl.Pid(5, 60), 1, at_rest=5e6), "steps of 0.5"),
    ],
)
def test_it_says_where_single_precision_is_not_enough(enough, not_enough, words):
    assert not exported(enough, "st", "ctl")[1]
    files, (text,) = exported(not_enough, "st", "ctl")
    assert words in text and "LREAL" in text and words in files["ctl_wiring.md"]


def test_an_integral_does_stall_at_about_the_error_that_is_stated_and_c_is_told_too():
    controller = loop(pl.Pid(2, 3600), 0.01)
    (text,) = exported(controller, "c", "ctl", precision="single")[1]
    assert not exported(controller, "st", "ctl", precision="double")[1]
    error = float(re.search(r"worth ([\d.]+) %", text)[1]) / 2
    for share, stalls in ((0.5, True), (1.5, False)):
        single = running(listing_of(controller, 0.01), is_single=True)
        single._next.pid_integral = np.float32(50)
        moves = [single.step([70 + share * error], [70])[0] for _ in range(20)]
        assert (moves[-1] == moves[0]) == stalls
