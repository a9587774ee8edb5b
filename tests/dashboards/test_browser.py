import json
import re
import time
import urllib.error
import urllib.request
import zipfile
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

import uqcore
from browsing import MARKUP, choose, download, field, press, run, tab, type_in, upload
from studies import CONTRACT_PLUGIN, MODEL, command, install_plugin, stiffnesses, write_study

pytestmark = pytest.mark.slow

FAILING_METRIC = '''
import uqcore

class Failing(uqcore.Metric):
    """Always fails."""
    key = "failing"

    def distance(self, observed, simulated):
        raise ZeroDivisionError("a fault in the plugin")

@uqcore.hookimpl
def uqcore_metrics():
    return [Failing]
'''


def test_an_example_runs_to_its_results_and_its_report_stands_alone(serve, visit, tmp_path):
    page = visit(serve())
    press(page, "Open crack-growth")
    expect(field(page, "inputs.m").get_by_label("from").first).to_have_value("2.0")
    run(page)
    expect(page.get_by_role("cell", name="corr(log_rate,m)")).to_be_visible()
    for heading in ("Prior against posterior", "Pairs of unknowns", "Tests against simulation", "Density of m"):
        expect(page.get_by_text(heading)).to_be_visible()
    report = visit(download(page, "Download report", tmp_path / "report.html").as_uri())
    expect(report.get_by_role("cell", name="corr(log_rate,m)")).to_be_visible()
    expect(report.locator(".bk-Figure")).to_have_count(27)


def test_from_a_spreadsheet_to_failure_bounds_and_the_same_numbers_on_the_command_line(serve, visit, tmp_path):
    page = visit(serve())
    press(page, "Start a blank study")
    rows = "".join(
        f"{MARKUP};{f:.5f}\n".replace(f"{f:.5f}", f"{f:.5f}".replace(".", ",")) for f in np.sqrt(stiffnesses() / 2)
    )
    upload(page, "Upload a table", f"../../{MARKUP}.csv", f"{MARKUP};F [Hz]\n{rows}".encode("utf-16"))
    expect(page.get_by_text("40 rows")).to_be_visible()
    tab(page, "Study")
    type_in(field(page, "model"), "outputs", "f = sqrt(k / 2)")
    type_in(page, "name of a new input", "k")
    press(page, "Add input")
    for parameter, low, high in (("mean", "3", "6"), ("std", "0.05", "0.6")):
        choose(page, f"inputs.k.{parameter}", "unknown")
        type_in(field(page, f"inputs.k.{parameter}"), "from", low)
        type_in(field(page, f"inputs.k.{parameter}"), "to", high)
    expect(page.locator(".bk-Figure")).to_have_count(1)  # the p-box
    press(page, "Add step")
    choose(page, "steps.3", "reliability")
    type_in(field(page, "steps.3"), "failure", "f < 1.2")
    expect(page.get_by_text("Matched f to the data of 40 specimens")).to_be_visible()
    tab(page, "Data")
    expect(page.get_by_text("column F [Hz]")).to_be_visible()
    run(page)
    expect(page.get_by_text("Failure probability", exact=True)).to_be_visible()

    zipfile.ZipFile(download(page, "Download study", tmp_path / "study.zip")).extractall(tmp_path / "unzipped")
    shown = uqcore.load(download(page, "Download result", tmp_path / "result.nc")).summary()
    assert json.loads(command("run", tmp_path / "unzipped" / "study.toml", "--json").stdout) == shown
    assert 0 < shown["steps"]["reliability"]["pf"]["lower"] < shown["steps"]["reliability"]["pf"]["upper"] < 0.01

    tab(page, "Start")
    press(page, "Start a blank study")
    expect(page.get_by_text("No tests yet")).to_be_visible()
    tab(page, "Start")
    expect(page.get_by_role("button", name="Back to New study")).to_be_visible()
    upload(page, "Open a file", "study.zip", (tmp_path / "study.zip").read_bytes())
    expect(field(page, "steps.3").get_by_label("failure")).to_have_value("f < 1.2")
    expect(page.get_by_text("Matched f to the data of 40 specimens")).to_be_visible()
    assert "study.toml" in zipfile.ZipFile(download(page, "Save study", tmp_path / "again.zip")).namelist()


def test_a_plugins_metric_has_a_form_and_is_compared_and_a_failing_one_leaves_the_page_usable(serve, visit, tmp_path):
    install_plugin(tmp_path, "outside", CONTRACT_PLUGIN)
    install_plugin(tmp_path, "faulty", FAILING_METRIC)
    page = visit(serve(write_study(tmp_path), PYTHONPATH=str(tmp_path)))
    run(page)
    tab(page, "Study")
    choose(page, "steps.1.metric", "failing")
    run(page, ends="Failed")
    expect(page.get_by_role("alert")).to_contain_text("ZeroDivisionError: a fault in the plugin")
    expect(page.get_by_text("from an earlier run")).to_be_visible()
    tab(page, "Study")
    choose(page, "steps.1.metric", "cramer")
    expect(page.get_by_text("The distance between two empirical CDFs.")).to_be_visible()
    expect(field(page, "steps.1.metric.power")).to_contain_text("The order of the norm.")
    type_in(field(page, "steps.1.metric"), "power", "1")
    run(page)
    assert "power = 1" in uqcore.load(download(page, "Download result", tmp_path / "result.nc")).study
    tab(page, "Compare")
    for text in ("specimens", "cramer", "k.mean, #1", "k.mean, #2"):
        expect(page.get_by_role("cell", name=text, exact=True)).to_be_visible()

    tab(page, "Study")
    press(page, "Plugins for this study")
    page.get_by_label("outside: cramer").uncheck()
    expect(field(page, "steps.1.metric").get_by_role("alert")).to_contain_text("switched off")
    expect(field(page, "steps.1.sampler").get_by_role("option", name="tmcmc")).to_have_count(1)


def test_cancel_ends_a_model_that_would_never_return(serve, visit, tmp_path):
    pulse = tmp_path / "pulse"
    hangs = (
        "    calls.append(1)\n"
        "    while len(calls) > 30:\n"
        f"        open({str(pulse)!r}, 'a').write('.'); __import__('time').sleep(0.02)\n    f = "
    )
    page = visit(serve(write_study(tmp_path, model="calls = []\n" + MODEL.replace("    f = ", hangs))))
    press(page, "Run")
    expect(page.get_by_text("The posterior narrows")).to_be_visible()
    while not pulse.exists():
        expect(page.get_by_role("button", name="Cancel")).to_be_enabled()
    press(page, "Cancel")
    expect(page.get_by_role("status")).to_have_text("Cancelled")
    expect(page.get_by_role("button", name="Run")).to_be_enabled()
    beats = pulse.read_text()
    time.sleep(0.3)
    assert pulse.read_text() == beats


def test_a_mistake_shows_by_its_field_and_in_that_tab_only(serve, visit, tmp_path):
    url = serve(write_study(tmp_path))
    page = visit(url)
    std = field(page, "inputs.k.std")
    type_in(std, "from", "-1")
    expect(std.get_by_role("alert")).to_contain_text("never negative")
    press(page, "Run")
    expect(page.get_by_role("status")).to_contain_text("Mend")
    other = visit(url)
    expect(field(other, "inputs.k.std").get_by_label("from")).to_have_value("0.05")
    expect(other.get_by_role("alert")).to_have_count(0)
    type_in(std, "from", "0.1")
    expect(page.get_by_role("alert")).to_have_count(0)
    choose(page, "inputs.k.std", "known")
    expect(std.get_by_role("alert")).to_contain_text("A value is missing")
    choose(page, "inputs.k.std", "unknown")
    choose(page, "inputs.k.mean", "prior")
    expect(field(page, "inputs.k.mean.mean").get_by_role("alert")).to_contain_text("needs 'mean'")
    expect(field(page, "model").get_by_role("textbox")).to_have_count(0)  # the function cannot be typed over

    tab(page, "Data")
    (tmp_path / "large.csv").write_bytes(b"1" * (20 * 2**20 + 1))
    page.get_by_label("Upload a table").set_input_files(tmp_path / "large.csv")
    expect(page.get_by_role("alert")).to_contain_text("limit of 20 MB")
    upload(page, "Upload a table", "typo.csv", b"f\n1.4\n1.5x\n")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("line 3.*'1.5x' is not a number"))


def test_a_saved_result_opens_with_every_shape_and_keeps_names_as_text(serve, visit, tmp_path, every_shape):
    every_shape(MARKUP).save(tmp_path / "result.nc")
    assert command("report", tmp_path / "result.nc", "--out", tmp_path / "report.html").returncode == 0
    dashboard = visit(serve())
    upload(dashboard, "Open a file", "broken.nc", b"not a result")
    expect(dashboard.get_by_role("alert")).to_contain_text("not a whole uqcore result")
    upload(dashboard, "Open a file", "result.nc", (tmp_path / "result.nc").read_bytes())
    for page in (dashboard, visit((tmp_path / "report.html").as_uri())):
        expect(page.locator(".bk-Figure")).to_have_count(17)
        expect(page.get_by_role("cell", name="onerror=alert(1)").first).to_be_visible()
        expect(page.locator("img")).to_have_count(0)
        expect(page.get_by_text("alpha = 0.5")).to_be_visible()
        page.get_by_role("slider").press("ArrowRight")
        expect(page.get_by_text("alpha = 0.9")).to_be_visible()


def test_a_password_is_required_once_set(serve, visit):
    url = serve(UQCORE_PASSWORD="open sesame")
    page = visit(url)
    for password in ("guess", "open sesame"):
        expect(page.get_by_role("button", name="Run")).to_have_count(0)
        page.get_by_label("Password").fill(password)
        press(page, "Sign in")
    press(page, "Start a blank study")
    expect(page.get_by_label("Upload a table")).to_be_attached()


def test_it_listens_on_loopback_and_answers_only_to_its_own_names(serve):
    url = serve()
    assert urlsplit(url).hostname == "127.0.0.1"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert direct.open(url).status == 200
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(urllib.request.Request(url, headers={"Host": "elsewhere.example"}))
    busy = command("serve", "--port", urlsplit(url).port)
    assert busy.returncode == 2
    assert "--port" in busy.stderr
