"""PostgreSQL, SQLite and DuckDB as inputs and outputs."""

import datetime
import json
import os
import sqlite3
import subprocess
import sys
import traceback
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import duckdb
import polars as pl
import pytest
from adbc_driver_postgresql import dbapi

import invbatch
from invbatch import InputError
from invbatch.spec.errors import PassingFailure
from invbatch.tables import batches
from invbatch.tables.addresses import shown
from invbatch.tables.databases import sqlite
from invbatch.tables.databases.address import in_folder
from invbatch.tables.outputs import staged_outputs
from invbatch.tables.sources import open_source, read_back
from invbatch.tables.table import Hints, Request
from invbatch.tables.writers import claim_table, write_table

from .postgres import PASSWORD, USER, free_port, postgres_server
from .test_folders import JOB, demands

FLAGS = ("--set", "order_cost=1", "--set", "holding_cost=2")
ITEMS = {"sku": ["007", "B"], "demand": [4, 9]}
NUMBERS = "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 70000)"


class Database(NamedTuple):
    kind: str
    address: str

    def __call__(self, *statements):
        """Runs statements without any of invbatch's code, and returns the rows of the last."""
        file = self.address.partition(":///")[2]
        if self.kind == "postgresql":
            connection = dbapi.connect(self.address, autocommit=True)
        else:
            connection = duckdb.connect(file) if self.kind == "duckdb" else sqlite3.connect(file, isolation_level=None)
        with closing(connection), closing(connection.cursor()) as cursor:
            for statement in statements:
                cursor.execute(statement)
            return cursor.fetchall() if statements[-1].startswith("SELECT") else None

    def table(self, name):
        return f"{self.address}#{name}"

    def query(self, sql):
        return open_source(self.address, Hints(bool, query=sql))


@pytest.fixture(scope="module")
def server():
    with postgres_server() as place:
        yield place


def with_items(database):
    database("CREATE TABLE items (sku text, demand integer)", "INSERT INTO items VALUES ('007', 4), ('B', 9)")
    return database


@pytest.fixture
def postgres(server):
    root = f"postgresql://{USER}:{PASSWORD}@{server}"
    name = f"test_{uuid.uuid4().hex}"
    Database("postgresql", f"{root}/postgres")(f"CREATE DATABASE {name}")
    return with_items(Database("postgresql", f"{root}/{name}"))


@pytest.fixture(params=["postgresql", "sqlite", "duckdb"])
def database(request, tmp_path):
    if request.param == "postgresql":
        return request.getfixturevalue("postgres")
    return with_items(Database(request.param, f"{request.param}:///{tmp_path}/my stock.db"))


def only(*kinds):
    return pytest.mark.parametrize("database", kinds, indirect=True)


def whole(source, scratch=None):
    return source.load(Request(list(source.headers), [], scratch=scratch)).lazy().collect()


def test_from_a_table_to_a_new_table(database, cli):
    done = cli("solve", database.table("items"), "-o", database.table("plan"), *FLAGS)
    assert done.code == 0
    assert database("SELECT sku, order_quantity FROM plan ORDER BY sku") == [("007", 2), ("B", 3)]
    assert read_back(database.table("plan")).select("sku", "order_quantity").rows() == [("007", 2), ("B", 3)]


def test_a_whole_night_equals_the_one_from_files(database, cli):
    cli("example demo --rows 150")
    files = {
        "master": pl.read_parquet("demo/items.parquet"),
        "sales": pl.read_csv("demo/sales.csv", try_parse_dates=True),
        "lines": pl.read_csv("demo/open_orders.csv", try_parse_dates=True),
    }
    with staged_outputs() as outputs:
        for name, frame in files.items():
            write_table(frame, claim_table(outputs, database.table(name)))

    def night(master, sales, lines, **targets):
        job = {"config": "demo/service.toml", "as_of": "2025-06-30"}
        return invbatch.solve(master, sales=sales, open_orders=lines, **job, **targets).plan

    expected = night(*files.values(), orders="orders.parquet")
    assert expected["order_now"].sum() > 0
    for _ in range(2):
        night(*map(database.table, files), output=database.table("plan"), orders=database.table("orders"))
    columns = ["sku", "reorder_point", "order_now", "runs_out_on"]
    assert read_back(database.table("plan"))[columns].sort(columns).rows() == expected[columns].sort(columns).rows()
    assert database("SELECT sum(quantity) FROM orders") == [(pl.read_parquet("orders.parquet")["quantity"].sum(),)]


@pytest.mark.parametrize("ending", ["", ";\n", " -- why", "; -- why"])
def test_a_query_runs_in_the_database(database, ending):
    source = database.query(
        "WITH a AS (SELECT * FROM items) SELECT sku, demand * 4 AS demand FROM a ORDER BY 2 DESC" + ending
    )
    assert list(demands(source).items()) == [("B", 36), ("007", 16)]


def test_a_query_may_repeat_a_name(database):
    source = database.query("SELECT a.sku, b.sku FROM items a JOIN items b ON a.demand < b.demand")
    assert whole(source).rows() == [("007", "B")]


@pytest.mark.parametrize("sql", ["DELETE FROM items", "SELECT 1; DELETE FROM items", "SELECT absent FROM items", ""])
def test_a_wrong_query_is_refused_and_changes_nothing(database, sql):
    with pytest.raises(InputError):
        database.query(sql)
    assert database("SELECT count(*) FROM items") == [(2,)]


def test_a_query_cannot_write_through_a_function(postgres):
    postgres("CREATE SEQUENCE counter")
    with pytest.raises(InputError, match="read-only"):
        whole(postgres.query("SELECT nextval('counter')"))


def test_only_the_columns_that_are_needed_are_selected(database):
    fails = "abs(demand * 0 - 9223372036854775807 - 1)"
    database(f"CREATE VIEW wide AS SELECT *, {fails} AS other FROM items")
    assert demands(database.table("wide")) == {"007": 4, "B": 9}
    with pytest.raises(InputError, match=r"(?i)overflow|out of range"):
        demands(database.table("wide"), keep=["other"])


def test_rows_stream_to_scratch_files(database, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_BYTES_PER_FILE", 1000)
    source = database.query(f"{NUMBERS} SELECT n FROM numbers")
    assert source.rows_estimate == 70_000
    table = source.load(Request(["n"], [], lazy=True, scratch=tmp_path))
    assert isinstance(table.segments[0].frame, pl.LazyFrame)
    assert list(tmp_path.glob("*/*.parquet"))
    assert table.piece(69_998, 2).load(["n"])["n"].to_list() == [69_999, 70_000]


def test_an_empty_table_has_no_rows(database):
    database("DELETE FROM items")
    with pytest.raises(InputError, match="no rows"):
        demands(database.table("items"))


def test_names_are_quoted(database):
    database('CREATE TABLE "Order; a.""b""" AS SELECT sku, demand, 1 AS "se""lect {}" FROM items')
    invbatch.solve(database.table('"Order; a.""b"""'), keep=['se"lect {}'], output=database.table("It's 1"), **JOB)
    invbatch.solve(database.table('"Order; a.""b"""'), keep=['se"lect {}'], output=database.table("It's%201"), **JOB)
    assert database('SELECT sku, "se""lect {}" FROM "It\'s 1" ORDER BY sku') == [("007", 1), ("B", 1)]


@only("postgresql", "duckdb")
def test_schemas(database):
    database("CREATE SCHEMA night")
    invbatch.solve(database.table("items"), output=database.table("night.items"), **JOB)
    assert read_back(database.table("night.items"))["order_quantity"].to_list() == [2, 3]
    with pytest.raises(InputError, match="absent"):
        invbatch.solve("never read.csv", output=database.table("absent.plan"))


@only("postgresql", "duckdb")
def test_types_arrive_as_their_values(database):
    cells = {
        "'12345678901234567890123'::numeric(30, 0)": Decimal("12345678901234567890123"),
        "0.123456789012345678::numeric(30, 18)": Decimal("0.123456789012345678"),
        f"'{uuid.UUID(int=7)}'::uuid": str(uuid.UUID(int=7)),
        "'ab'::char(5)": "ab",
        "'low'::grade": "low",
        "interval '3 days 12 hours'": datetime.timedelta(3.5),
        "'infinity'::date": None,
        "'2025-01-31 23:30:00-05'::timestamptz": datetime.datetime(2025, 2, 1, 4, 30, tzinfo=datetime.UTC),
    }
    database("CREATE TYPE grade AS ENUM ('low')")
    assert whole(database.query("SELECT " + ", ".join(cells))).row(0) == tuple(cells.values())


@pytest.mark.parametrize("decimal", [None, ","])
def test_numeric_and_money_are_numbers(postgres, decimal):
    source = postgres.query("SELECT 'A' AS sku, 1.125::numeric AS demand, 1::money AS order_cost")
    assert demands(source, decimal=decimal) == {"A": 1.125}


@only("sqlite")
def test_sqlite_types_come_from_all_the_rows(database):
    last = "CASE WHEN n < 70000 THEN {} ELSE {} END"
    columns = [last.format(*pair) for pair in (("n", "'007'"), ("1", "2.5"), ("NULL", "'x'"), ("NULL", "x'ff'"))]
    frame = whole(database.query(f"{NUMBERS} SELECT {', '.join(columns)} FROM numbers"))
    assert frame.height == 70_000
    assert frame.row(0) == ("1", 1, None, None)
    assert frame.row(-1) == ("007", 2.5, "x", b"\xff")
    mixed = database.query("SELECT 'A' AS sku, 1.125 AS demand UNION ALL SELECT 'B', '2,25'")
    assert demands(mixed, decimal=",") == {"A": 1.125, "B": 2.25}


def test_keys_of_every_type_are_written_twice_over(database):
    row = {
        "wide": pl.Series([2**64 - 1], dtype=pl.UInt64),
        "exact": [Decimal("10000.000000000000000001")],
        "binary": [b"\xff"],
        "day": [datetime.date(2025, 1, 31)],
        "nothing": [None],
        "flag": [True],
    }
    for _ in range(2):
        with staged_outputs() as outputs:
            write_table(pl.DataFrame(row), claim_table(outputs, database.table("keys")))
    (found,) = whole(open_source(database.table("keys"), Hints(bool))).rows()
    assert list(map(str, found[:-1])) == [str(values[0]) for values in row.values()][:-1]
    assert found[-1] == 1


def test_a_table_keeps_its_views_and_its_own_columns(database):
    invbatch.solve(ITEMS, output=database.table("plan"), **JOB)
    database("ALTER TABLE plan ADD COLUMN note text DEFAULT 'new'", "CREATE UNIQUE INDEX by_sku ON plan (sku)")
    database("CREATE VIEW lots AS SELECT sku, order_quantity, note FROM plan")
    invbatch.solve({"sku": ["B"], "demand": [16]}, output=database.table("plan"), **JOB)
    assert database("SELECT * FROM lots") == [("B", 4, "new")]


def test_a_table_keeps_its_grants_and_needs_no_owner(postgres):
    invbatch.solve(ITEMS, output=postgres.table("plan"), **JOB)
    postgres("CREATE ROLE buyer LOGIN PASSWORD 'p@ss/#'", "GRANT INSERT, DELETE ON plan TO buyer")
    buyer = postgres.address.replace(f"{USER}:{PASSWORD}", "buyer:p%40ss%2F%23")
    for _ in range(2):
        invbatch.solve({"sku": ["C"], "demand": [16]}, output=f"{buyer}#plan", **JOB)
    assert postgres("SELECT sku FROM plan") == [("C",)]
    with pytest.raises(InputError, match="permission denied"):
        invbatch.solve("never read.csv", output=f"{buyer}#items")
    with pytest.raises(InputError, match="same user"):
        invbatch.solve("never read.csv", output=f"{buyer}#plan", orders=postgres.table("orders"))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("sku text", "no column for quantity"),
        ("sku integer, quantity real", "cannot hold 007"),
        ("sku text, quantity integer", r"cannot hold 2\.5"),
        ("sku text, quantity real CHECK (quantity < 2)", "do not fit"),
    ],
)
def test_rows_that_do_not_fit_change_nothing_anywhere(database, tmp_path, columns, words):
    database(f"CREATE TABLE orders ({columns})", "INSERT INTO orders (sku) VALUES ('1')")
    with pytest.raises(InputError, match=words), staged_outputs() as outputs:
        for name in (database.table("items"), database.table("new"), database.table("orders"), f"{tmp_path}/a.csv"):
            frame = (
                pl.DataFrame(ITEMS).head(1) if name.endswith("items") else pl.DataFrame({"sku": "007", "quantity": 2.5})
            )
            write_table(frame, claim_table(outputs, name))
    assert database("SELECT count(*) FROM items") == [(2,)]
    assert database("SELECT CAST(sku AS text) FROM orders") == [("1",)]
    assert not (tmp_path / "a.csv").exists()
    with pytest.raises(InputError, match="new"):
        read_back(database.table("new"))


@pytest.mark.parametrize("columns", ["sku varchar(2)", "sku text UNIQUE DEFERRABLE INITIALLY DEFERRED"])
def test_postgres_refuses_before_a_file_appears(postgres, tmp_path, columns):
    postgres(f"CREATE TABLE plan ({columns})")
    with pytest.raises(InputError, match="do not fit"), staged_outputs() as outputs:
        for name in (postgres.table("plan"), f"{tmp_path}/a.csv"):
            write_table(pl.DataFrame({"sku": ["007", "007"]}), claim_table(outputs, name))
    assert not (tmp_path / "a.csv").exists()


def test_a_file_that_cannot_be_put_in_place_undoes_the_tables(database, tmp_path, monkeypatch):
    def full(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(OSError, match="No space"), staged_outputs() as outputs:
        for name in (database.table("items"), f"{tmp_path}/a.csv"):
            write_table(pl.DataFrame(ITEMS).head(1), claim_table(outputs, name))
    assert database("SELECT count(*) FROM items") == [(2,)]


def test_two_spellings_of_a_database_share_a_transaction(postgres):
    other = postgres.address.replace("postgresql://", "postgres://") + "?application_name=night"
    with staged_outputs() as outputs:
        for name in (postgres.table("a"), f"{other}#b"):
            write_table(pl.DataFrame({"n": [1]}), claim_table(outputs, name))
    assert postgres("SELECT a.xmin = b.xmin FROM a, b") == [(True,)]


@only("postgresql", "sqlite")
def test_runs_at_once_leave_one_plan(database):
    invbatch.solve(ITEMS, output=database.table("plan"), **JOB)
    if database.kind == "postgresql":  # Slow inserts make the transactions overlap.
        database("ALTER TABLE plan ADD COLUMN pause text DEFAULT pg_sleep(0.1)::text")
    with ThreadPoolExecutor(4) as thread_pool:
        list(thread_pool.map(lambda _: invbatch.solve(ITEMS, output=database.table("plan"), **JOB), range(8)))
    assert database("SELECT count(*) FROM plan") == [(2,)]


def test_an_output_may_not_replace_what_is_read(database):
    database("CREATE VIEW stocked AS SELECT * FROM items")
    spelled_out = database.table("public.items" if database.kind == "postgresql" else "main.ITEMS")
    for name in ("items", "stocked"):
        with pytest.raises(InputError, match="which the run reads"):
            invbatch.solve(database.table(name), output=spelled_out, **JOB)
    with pytest.raises(InputError, match="which the run reads"), staged_outputs() as outputs:
        outputs.claim(spelled_out)
        outputs.protect(database.query("SELECT max(sku) FROM stocked WHERE demand > 5").tables)
    with pytest.raises(InputError, match="two outputs"):
        invbatch.solve(ITEMS, output=database.table("items"), orders=spelled_out, **JOB)


@only("sqlite", "duckdb")
def test_database_files(database, cli, tmp_path):
    plan = ("-o", f"{database.kind}:///new.db#plan", *FLAGS)
    assert "would overwrite" in cli("solve", database.table("items"), *plan, "--summary", "my stock.db").err
    assert "two outputs" in cli("solve", database.table("items"), *plan, "--summary", "new.db").err
    assert f"{database.kind}:///FILE#TABLE" in cli("solve", "my stock.db", *plan).err
    assert "there is no file" in cli("solve", f"{database.kind}:///absent.db#items", *plan).err
    assert os.listdir() == ["my stock.db"]
    Path("other.csv").write_text("sku,demand\n" * 20)
    assert cli("solve", database.table("items"), "-o", f"{database.kind}:///other.csv#plan", *FLAGS).code == 2
    assert cli("solve", f"{database.kind}:///my stock.db#items", *plan).code == 0
    assert read_back(in_folder(f"{database.kind}:///new.db#plan", tmp_path))["order_quantity"].to_list() == [2, 3]


@only("duckdb")
def test_a_duckdb_file_that_the_caller_has_open(database, tmp_path):
    with duckdb.connect(tmp_path / "my stock.db") as own:
        invbatch.solve(database.table("items"), output=database.table("plan"), **JOB)
        assert own.sql("SELECT order_quantity FROM plan").fetchall() == [(2,), (3,)]


@only("duckdb")
def test_duckdb_gets_more_memory_for_wide_rows(database, tmp_path):
    wide = pl.select((pl.int_range(130_000) * place).sin().alias(f"c{place}") for place in range(150))
    with staged_outputs() as outputs:
        write_table(wide, claim_table(outputs, database.table("wide")))
    assert whole(open_source(database.table("wide"), Hints(bool)), tmp_path).equals(wide)


def test_a_summary_and_a_report_are_one_row_each(database, cli):
    targets = ("-o", "plan.csv", "--summary", database.table("summary"), "--report", database.table("report"))
    assert cli("solve", database.table("items"), *targets, *FLAGS).code == 0
    ((summary,),) = database("SELECT content FROM summary")
    ((report,),) = database("SELECT content FROM report")
    assert json.loads(summary)["cost"] == pytest.approx(10)
    assert "</html>" in report
    assert PASSWORD not in summary + report


def test_a_wrong_table_exits_with_2(database, cli):
    for address in (database.table("absent"), database.address, database.table("a.b.c")):
        assert cli("solve", address, "-o", "plan.csv").code == 2
    assert "after #" in cli("solve", database.table("items"), "-o", database.address).err


def test_a_server_that_is_down_exits_with_1(cli, three):
    address = f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{free_port()}/stock#items"
    for done in (cli("solve", address, "-o", "plan.csv"), cli("solve", three, "-o", address)):
        assert done.code == 1
        assert "Connection refused" in done.err
        assert PASSWORD not in done.err


def test_a_connection_that_is_lost_in_the_middle_gives_no_rows(postgres):
    # Counting the rows does not call a stable function, so only the read itself is cut off.
    postgres(
        "CREATE FUNCTION stop() RETURNS bool STABLE LANGUAGE sql AS 'SELECT pg_terminate_backend(pg_backend_pid())'"
    )
    stops = "CASE WHEN n = 2000000 THEN stop() END"
    source = postgres.query(f"SELECT n, {stops} FROM generate_series(1, 2100000) n")
    with pytest.raises(PassingFailure):
        whole(source)


@only("sqlite", "duckdb")
def test_a_locked_file_exits_with_1(database, cli, monkeypatch):
    monkeypatch.setattr(sqlite, "WAIT_SECONDS", 0)
    module, begin = ("sqlite3", "BEGIN EXCLUSIVE") if database.kind == "sqlite" else ("duckdb", "BEGIN")
    script = f"import {module}; held = {module}.connect('my stock.db'); held.execute('{begin}'); print(); input()"
    with subprocess.Popen([sys.executable, "-uc", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        reading = cli("solve", database.table("items"), "-o", "plan.csv", *FLAGS)
        writing = cli("solve", "never read.csv", "-o", database.table("plan"))
        holder.communicate(b"\n")
    assert reading.code == 1
    assert writing.code == 1


@pytest.mark.parametrize(
    "template",
    [
        "postgresql://planner:Open9Said@{}/postgres#items",
        "postgresql://planner:Open9%zzSaid@{}/postgres#items",
        "postgresql://planner:Open9@Said@{}/postgres#items",
        "postgresql://planner:Open9/Said@{}/postgres#items",
        "postgresql://planner:Open9#Said@{}/postgres#items",
        "postgresql://planner:Open9 Said?@{}/postgres#items",
        "postgresql://planner:Open9?password=Said@{}/postgres#items",
        "postgresql://planner@{}/postgres?password=Open9Said#items",
        "postgresql://planner@{}/postgres?password=Open9&Said#items",
        "postgresql://planner@{}/postgres?password=Open9&Said=1#items",
        "postgresql://planner@{}/postgres?password=Open9#Said",
        "postgresql://{}?password=Open9@Said#items",
        "postgresql://{}/postgres?user=planner&password=Open9@Said#items",
        "postgresql://planner@{}/postgres?pass%77ord=Open9Said#items",
        "POSTGRES://planner:Open9Said@{}/postgres#items",
        "postgresql:/planner:Open9Said@{}/postgres#items",
        "postgresql+psycopg2://planner:Open9Said@{}/postgres",
        "jdbc:sqlserver://{};user=planner;password=Open9Said",
        "mysql://planner:Open9/Said@{}/plan.csv",
        "s3://key:Open9/Said@planning/plan.csv",
        "sqlite://planner:Open9Said@/stock.db#items",
        "host={} password=Open9Said",
    ],
)
def test_a_password_is_in_no_error(server, template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    address = template.format(server)
    for settings in ({"items": address}, {"items": ITEMS, "output": address}):
        with pytest.raises(InputError) as caught:
            invbatch.solve(**settings, **JOB)
        told = "".join(traceback.format_exception(caught.value)) + repr(caught.value.__context__)
        assert "Open9" not in told
        assert "Said" not in told


def test_names_have_the_table_and_no_password(postgres):
    address = postgres.address.replace(f":{PASSWORD}", "") + f"?password={PASSWORD}"
    expected = address.replace(PASSWORD, "***")
    assert open_source(f"{address}#items", Hints(bool)).name == f"{expected}#items"
    with staged_outputs() as outputs:
        output = claim_table(outputs, f"{address}#plan")
        write_table(pl.DataFrame({"status": ["ok"]}), output)
    assert output.name == f"{expected}#plan"
    assert read_back(output.address).rows() == [("ok",)]


@pytest.mark.parametrize("name", ["a:b@c.csv", "C:/me:x@y.csv", "s3://a/key=1/b:c@d", "postgresql://me@db:5432/a#b"])
def test_a_name_without_a_password_is_shown_as_it_is(name):
    assert shown(name) == name
