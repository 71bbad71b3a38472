import asyncio
import csv
import json
import re
from fractions import Fraction
from pathlib import Path

import pytest
from msgspec.structs import replace

from ringcast.errors import InputError
from ringcast.testbed.experiment.experiment import Experiment
from ringcast.testbed.experiment.grid import Grid
from ringcast.testbed.experiment.results import Results
from ringcast.testbed.experiment.runner import carry_out
from ringcast.testbed.experiment.spec import read_spec

ROOT = Path(__file__).parents[2]
RING = '[[rings]]\nusers = 9\naccess = 3\nmemory = "1/9"\n'
LIBRARY = '[library]\nsize = "100kB"\n'
BASE = RING + LIBRARY
QUICK = 'broker = "mosquitto"\nprocesses = false\nschemes = "cma-nhsdp"\n'


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "trial.toml").write_text(text, encoding)
        return tmp_path / "trial.toml"

    return write


@pytest.fixture
def small(mosquitto, tmp_path):
    """Runs an example on nine users and small files, after `shrink` has changed the rest."""

    async def run(name, shrink):
        spec = read_spec(ROOT / "examples" / name)
        assert Grid(spec, tmp_path).runs
        spec.rings[0].users, spec.rings[0].memory, spec.library.size = [9], ["1/9"], "100kB"
        spec.broker, spec.processes, spec.repeats = "mosquitto", False, 1
        shrink(spec)
        rows = [row async for row in carry_out(Grid(spec, tmp_path), Results(tmp_path, []))]
        assert all(row["verified"] == row["requests"] for row in rows)
        return rows

    return run


async def test_the_rivals_example_measures_each_load(small):
    rows = await small("rivals.toml", lambda spec: setattr(spec, "schemes", spec.schemes[:3]))
    assert {"uncoded", "cma-nhsdp"} < {row["asked_scheme"] for row in rows}
    for row in rows:
        assert row["measured_load"] == pytest.approx(Fraction(row["load"]), rel=0.05)


async def test_the_sparse_example_loses_gain(small):
    def shrink(spec):
        spec.workload.active, spec.workload.skew, spec.library.files = [1, 9], [0, 10], 9
        spec.gather = [1]

    rows = await small("sparse.toml", shrink)
    gain = {(r["active"], r["skew"]): r["uncoded_bytes"] / r["link_bytes"] for r in rows}
    assert gain.pop((9, 0)) > 1.4
    assert list(gain.values()) == pytest.approx([1, 1, 1], rel=0.1)


async def test_the_node_failure_example_pays_on_the_link(small):
    def shrink(spec):
        spec.link_rate, spec.gather = ["10Mbit"], [20]
        spec.faults, spec.workload.requests = [replace(spec.faults[0], at=0.1)], [3]
        spec.library.files = 27

    calm, struck = await small("node-failure.toml", shrink)
    assert (calm["faults"], calm["repairs"], struck["faults"]) == (0, 0, 1)
    assert calm["theory_load"] == 9 < calm["measured_load"]
    assert struck["repair_bytes"] > 0


@pytest.mark.slow
async def test_counters_add_up_over_a_killed_server(mosquitto, written, tmp_path):
    fault = '[[faults]]\nat = 0.5\naction = "kill"\ntarget = "server"\nduration = 0\n'
    file = written(f'{QUICK}link_rate = "10Mbit"\n{BASE}[workload]\nrequests = 4\n{fault}')
    [row] = [row async for row in carry_out(Experiment(file).grid, Results(tmp_path, []))]
    assert (row["faults"], row["verified"]) == (1, 36)
    assert row["placement_bytes"] == pytest.approx(900_000, rel=0.03)
    assert row["unicast_bytes"] >= 3_600_000 and row["link_bytes"] >= 1_200_000


async def test_an_interrupted_grid_resumes_and_reports(mosquitto, written, ringcast, tmp_path):
    title = "<script>alert(1)</script> $x"
    (tmp_path / "trace.csv").write_text("time,user,file\n5,0,file-00001.bin\n5.2,4,file-00000.bin")
    workload = '[workload]\nkind = "trace"\nfile = "trace.csv"\n'
    fault = '[[faults]]\nscenario = "=<b>"\nat = 999\naction = "cut"\ntarget = "user-0"\n'
    file = written(f'{QUICK}title = "{title}"\ngather = 0\n{BASE}{workload}{fault}')
    out = tmp_path / "trial-results"
    task = asyncio.create_task(Experiment(file, out).run(lambda *_: task.cancel()))
    with pytest.raises(asyncio.CancelledError):
        await task
    [first] = json.loads((out / "results.json").read_text())["runs"]
    assert "1 of 2 runs" in (out / "report.html").read_text()

    done = ringcast("experiment", file, "--json")
    assert done.returncode == 0, done.stderr
    kept, second = json.loads(done.stdout)["runs"]
    assert kept == first and second["verified"] == 2
    assert 0 < second["p50_seconds"] <= second["p95_seconds"] and second["seconds"] > 0.2
    with (out / "results.csv").open() as table:
        cells = [(row["scenario"], int(row["link_bytes"])) for row in csv.DictReader(table)]
    assert cells == [("no fault", first["link_bytes"]), ("'=<b>", second["link_bytes"])]
    page = (out / "report.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "before one of its faults was due" in page
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "testbed.md").read_text()))
    assert set(second) <= documented

    assert len(Experiment(written("repeats = 2\n" + file.read_text()), out).rows) == 2
    with pytest.raises(InputError, match=r"no longer describes \(2 of 2\)"):
        Experiment(written("seed = 7\n" + file.read_text()), out)
    assert Experiment(file, out, fresh=True).rows == []


async def test_loss_is_repaired(mosquitto, written, tmp_path):
    workload = '[workload]\nkind = "poisson"\nrate = 200\nrequests = 2\n'
    file = written(f'{QUICK}loss = "5%"\ngather = 0\n{BASE}{workload}')
    [row] = [row async for row in carry_out(Experiment(file).grid, Results(tmp_path, []))]
    assert row["verified"] == 18 and row["repairs"] > 0


@pytest.mark.slow
async def test_overlapping_faults_end_and_a_stopped_user_fails(mosquitto, written, tmp_path):
    faults = "".join(
        f'[[faults]]\nat = 0.2\naction = "{action}"\ntarget = "{target}"\nduration = {seconds}\n'
        for action, target, seconds in [
            ("kill", "broker", 1),
            ("stop", "server", 0),
            ("cut", "user-1", 2),
            ("stop", "user-2", 999),
        ]
    )
    file = written(f'{QUICK}link_rate = "5Mbit"\n{BASE}[workload]\nrequests = 4\n{faults}')
    [row] = [row async for row in carry_out(Experiment(file).grid, Results(tmp_path, []))]
    assert (row["faults"], row["error"]) == (4, "user 2: user-2 was stopped")
    assert 32 <= row["verified"] < 36 and row["seconds"] > 2


FAULT = BASE + "[[faults]]\nat = 1\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LIBRARY, "the key rings is missing"),
        ("repeat = 2\n" + BASE, "repeat: unknown key; did you mean repeats"),
        (BASE + "seed = 2", "library.seed: unknown key; it belongs at the top"),
        ("repeats = 0\n" + BASE, "repeats: expected int >= 1"),
        ("repeats = 20000\n" + BASE, "more than 10,000 runs"),
        ("gather = nan\n" + BASE, "gather: expected float"),
        ("loss = [0, 5]\n" + BASE, "loss: '5' is not a share"),
        ('link_rate = "fast"\n' + BASE, "link_rate: .*fast"),
        ('schemes = ["auto", "nshdp"]\n' + BASE, "schemes: 'nshdp' is neither"),
        ('schemes = "~no-such-user/x"\n' + BASE, "schemes: .*no-such-user"),
        (f'schemes = "{"x" * 300}"\n' + BASE, "schemes: .*xxx"),
        ('schemes = "search"\n' + BASE, "schemes: a fresh search"),
        ('broker = "emqx"\n' + BASE, "broker: a broker is amqtt, mosquitto, nats or a URL"),
        (BASE.replace("access = 3", 'access = "3"'), r"rings\[0\].access: expected int, got str"),
        (BASE + RING.replace("access = 3", "access = 10"), r"rings\[1\]: .*L = 10"),
        (BASE.replace("100kB", "big"), "library.size: .*big"),
        (RING + '[library]\nfolder = "nowhere"', "library.folder: cannot read"),
        (BASE + '[workload]\nkind = "zipfian"', "workload.kind: 'zipfian' is not one of"),
        (BASE + '[workload]\nkind = "poisson"', "workload.rate: is needed"),
        (BASE + "[workload]\nskew = 1", "workload.skew: has no use"),
        (BASE + "[workload]\nactive = 10", "workload.active: a ring has only 9"),
        (BASE + '[workload]\nkind = "trace"\nfile = "no.csv"', "workload.file: .*No such file"),
        (FAULT + 'action = "kill"\ntarget = "node-9"', r"faults\[0\].target: 'node-9'"),
        (FAULT + 'action = "cut"\ntarget = "broker"', r"faults\[0\].action"),
    ],
)
def test_a_mistake_is_named_with_its_key(written, text, cause):
    with pytest.raises(InputError, match=f"trial.toml: .*{cause}"):
        Experiment(written(text))


def test_the_grid_is_a_product_and_schemes_face_the_same_requests(written):
    rings = RING.replace('"1/9"', '["1/9", 0.2222]')
    workload = '[workload]\nkind = "Zipf"\nskew = [0, 1]\nactive = 4\n'
    text = f'Schemes = ["cma-nhsdp", "uncoded"]\nrepeats = 2\n{rings}{LIBRARY}{workload}'
    grid = Experiment(written(text, "utf-16")).grid
    assert len(grid.runs) == 16
    assert {run.setting.memory_limit for run in grid.runs} == {"1/9", "2/9"}
    assert len({tuple(grid.requests(run)) for run in grid.runs}) == 4


def test_the_documented_experiment_is_valid(written):
    [text] = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "testbed.md").read_text(), re.S)
    assert len(Experiment(written(text)).grid.runs) == 18
