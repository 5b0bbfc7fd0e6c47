"""Apache Superset, through its API and its pages in headless Chromium."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random

import pytest
from playwright.sync_api import expect, sync_playwright
from psycopg.types.json import Jsonb

from server import HOST, PROJECT, clean_environment

PROGRAMS = Path(sys.executable).parent
PASSWORD = secrets.token_hex()
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}",
]
PEAK_DAYS = {"Bumblebee": 130, "Honey bee": 180, "Hoverfly": 215, "Hawk moth": 250}
VIEW = """CREATE VIEW pollination AS
MATCH (i:Insect)-[s:Seen]->(p:Plant)
RETURN s.at AS seen_at, i.name AS insect, p.name AS plant"""


@pytest.fixture
def sightings(server, db):
    """The example garden, with a year of made-up sightings and a Cypher view of them."""
    shutil.copytree(PROJECT / "examples/garden", server.files, dirs_exist_ok=True)
    db.execute((server.files / "load.cypher").read_text())
    random, plants = Random(1), ["Bean", "Borage", "Lavender", "Rose"]
    rows = [
        {
            "insect": insect,
            "plant": random.choice(plants),
            "at": datetime(2024, 1, 1) + timedelta(days=random.gauss(peak, 35)),
        }
        for insect, peak in PEAK_DAYS.items()
        for _ in range(random.randrange(300, 900))
    ]
    db.execute("CREATE REL TABLE Seen (FROM Insect TO Plant, at TIMESTAMP)")
    db.execute(
        """UNWIND %s AS row MATCH (i:Insect {name: row.insect}), (p:Plant {name: row.plant})
           CREATE (i)-[:Seen {at: CAST(row.at AS TIMESTAMP)}]->(p)""",
        [Jsonb([row | {"at": str(row["at"])} for row in rows])],
    )
    db.execute(VIEW)
    return rows


@pytest.fixture
def superset(tmp_path):
    """The address of a new Superset, which has one user and no examples."""
    environment = clean_environment() | {
        "SUPERSET_HOME": str(tmp_path / "superset"),
        "SUPERSET_CONFIG_PATH": str(Path(__file__).with_name("superset_config.py")),
        "SUPERSET_SECRET_KEY": secrets.token_hex(),
    }
    admin = "--username admin --firstname Test --lastname Admin --email admin@example.invalid"
    for command in ("db upgrade", f"fab create-admin {admin} --password {PASSWORD}", "init"):
        subprocess.run([PROGRAMS / "superset", *command.split()], env=environment, check=True)
    # Requests wait in the socket's queue until Superset has started.
    with socket.create_server((HOST, 0)) as listener:
        address = f"http://{HOST}:{listener.getsockname()[1]}"
        command = [PROGRAMS / "gunicorn", "--bind", f"fd://{listener.fileno()}", "--threads", "4"]
        command += ["--no-control-socket", "--timeout", "120", "superset.app:create_app()"]
        process = subprocess.Popen(command, env=environment, pass_fds=[listener.fileno()])
    yield address
    process.terminate()
    process.wait()


@pytest.fixture
def page(superset):
    """A browser's page, logged in to Superset."""
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium")
        assert chromium, "chromium is not on PATH"
        browser = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        page = browser.new_page(base_url=superset, viewport={"width": 1400, "height": 760})
        page.context.set_default_timeout(120_000)
        credentials = {"username": "admin", "password": PASSWORD}
        page.request.post("/login/", form=credentials, max_redirects=0)
        yield page
        browser.close()


def api(page, path, body=None):
    answer = page.request.fetch(f"/api/v1/{path}", method="POST" if body else "GET", data=body)
    assert answer.ok, answer.text()
    return answer.json()


def test_superset_lists_the_tables_and_charts_a_cypher_view(server, sightings, page):
    connection = {"database_name": "Pergola", "sqlalchemy_uri": server.url}
    api(page, "database/test_connection/", connection)
    database = api(page, "database/", connection)["id"]
    assert "public" in api(page, f"database/{database}/schemas/")["result"]
    listed = api(page, f"database/{database}/tables/?q=(schema_name:public)")["result"]
    tables = dict.fromkeys(["Helps", "Insect", "Plant", "Seen", "Visits"], "table")
    assert {entry["value"]: entry["type"] for entry in listed} == tables | {"pollination": "view"}
    seen = api(page, f"database/{database}/table_metadata/?name=Seen&schema=public")
    assert {key["referred_table"] for key in seen["foreignKeys"]} == {"Insect", "Plant"}

    view = {"database": database, "schema": "public", "table_name": "pollination"}
    dataset = api(page, "dataset/", view)["id"]
    columns = api(page, f"dataset/{dataset}")["result"]["columns"]
    is_time = {column["column_name"]: column["is_dttm"] for column in columns}
    assert is_time == {"seen_at": True, "insect": False, "plant": False}

    form = {
        "datasource": f"{dataset}__table",
        "viz_type": "echarts_timeseries_bar",
        "x_axis": "seen_at",
        "time_grain_sqla": "P1M",
        "metrics": ["count"],
        "groupby": ["insect"],
        "stack": "Stack",
    }
    chart = {
        "slice_name": "Sightings by month, from a Cypher view",
        "datasource_id": dataset,
        "datasource_type": "table",
        "viz_type": form["viz_type"],
        "params": json.dumps(form),
    }
    chart_id = api(page, "chart/", chart)["id"]
    with page.expect_response("**/api/v1/chart/data*") as response:
        page.goto(f"/explore/?slice_id={chart_id}")
    assert response.value.ok, response.value.text()
    (result,) = response.value.json()["result"]
    drawn = {
        (datetime.fromtimestamp(point["seen_at"] / 1000, UTC).date(), insect): point[insect]
        for point in result["data"]
        for insect in PEAK_DAYS
        if point[insect]
    }
    assert drawn == Counter((row["at"].date().replace(day=1), row["insect"]) for row in sightings)

    expect(page.locator(".chart-container canvas").first).to_be_visible(timeout=120_000)
    if screenshot := os.environ.get("SCREENSHOT"):
        # The bars grow for a second.
        page.wait_for_timeout(3000)
        page.screenshot(path=screenshot)
