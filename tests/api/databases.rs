//! The store as it is really deployed: failing, pooled, restricted, shared and locked.

use serde_json::json;
use sqlx::Connection;

use crate::support::postgres::Postgres;
use crate::support::*;

fn create(server: &Server) -> Reply {
    server.post("/v1/parameter-sets", &json!({"name": "a", "model": {"type": "black_scholes", "sigma": 0.2}}))
}

fn wait_for_store(server: &Server, up: f64) {
    eventually(|| (server.metric("smilecast_store_up") == up).then_some(()));
}

fn as_app(cluster: &Postgres) -> String {
    cluster.url.replace("test@", "app@")
}

/// What a command prints when it cannot open the store.
fn refusal(url: &str) -> String {
    let output =
        command(PROGRAM, &std::env::temp_dir()).args(["export", "--database-url", url]).output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

const GRANT: &str = "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app";

#[test]
fn any_failure_of_postgres_is_one_condition() {
    let Some(cluster) = Postgres::start() else { return };
    cluster.sql("CREATE ROLE app LOGIN; GRANT CREATE ON SCHEMA public TO app");
    let server =
        Server::with(&["--database-url", &as_app(&cluster), "--job-workers", "0"], &[]).with_sample();
    let failures = [
        ("ALTER ROLE app NOLOGIN", "ALTER ROLE app LOGIN"),
        ("ALTER ROLE app SET default_transaction_read_only = on", "ALTER ROLE app RESET ALL"),
        ("REVOKE ALL ON ALL TABLES IN SCHEMA public FROM app", GRANT),
    ];
    let disconnect =
        || cluster.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'");
    for (failure, repair) in failures {
        cluster.sql(failure);
        disconnect();
        wait_for_store(&server, 0.0);
        let priced = server.get("/v1/surface?parameter_set=spx-harg&series=sample&days=5").json(200);
        assert!(notices(&priced, "store_down"), "{failure}");
        assert_eq!([create(&server).status, server.get("/readyz").status], [503, 503], "{failure}");
        cluster.sql(repair);
        disconnect();
        eventually(|| (create(&server).status == 201).then_some(()));
    }
}

#[test]
fn an_idle_replica_notices_that_postgres_has_stopped() {
    let Some(cluster) = Postgres::start() else { return };
    let server = Server::with(&["--database-url", &cluster.url, "--job-workers", "0"], &[]);
    cluster.stop();
    wait_for_store(&server, 0.0);
    cluster.resume();
    wait_for_store(&server, 1.0);
}

fn writers_all_succeed(url: &str) {
    let servers = at_once(2, |_| Server::on(url).with_sample());
    let write = |server: &Server| {
        [
            create(server).status,
            server.upload("/v1/series/sample/observations", "date,vix\n2024-12-18,20\n").status,
        ]
    };
    let statuses = at_once(4, |writer| [(); 10].map(|()| write(&servers[writer % 2])));
    assert_eq!(statuses, [[[201, 200]; 10]; 4]);
    let fit = servers[0].post("/v1/fits", &json!({"type": "har_rv", "series": "sample", "save_as": "a"}));
    assert_eq!(fit.json(200)["parameter_set"], "a@41");
}

#[test]
fn writers_all_succeed_at_any_default_isolation() {
    for level in ["repeatable read", "serializable"] {
        let Some(cluster) = Postgres::start() else { return };
        cluster.sql(&format!("ALTER DATABASE postgres SET default_transaction_isolation = '{level}'"));
        writers_all_succeed(&cluster.url);
    }
}

#[test]
fn it_runs_behind_pgbouncer_in_transaction_mode() {
    let Some(cluster) = Postgres::start() else { return };
    cluster.pooler().inspect(|pooler| writers_all_succeed(&pooler.url));
}

#[test]
fn a_role_without_create_is_told_the_remedy_and_then_runs() {
    let Some(cluster) = Postgres::start() else { return };
    cluster.sql("CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    assert!(refusal(&as_app(&cluster)).contains("smilecast migrate"));
    let migrated =
        command(PROGRAM, &std::env::temp_dir()).args(["migrate", "--database-url", &cluster.url]).output();
    assert!(migrated.unwrap().status.success() && refusal(&as_app(&cluster)).contains("GRANT SELECT"));
    cluster.sql(GRANT);
    create(&Server::on(&as_app(&cluster)).with_sample()).json(201);
}

#[test]
fn another_programs_tables_are_left_alone() {
    let Some(cluster) = Postgres::start() else { return };
    cluster.sql(
        "CREATE TABLE _sqlx_migrations (version BIGINT PRIMARY KEY, description TEXT, success BOOLEAN,
             checksum BYTEA, execution_time BIGINT);
         INSERT INTO _sqlx_migrations VALUES (2024, 'theirs', TRUE, '', 0);
         CREATE TABLE jobs (theirs TEXT)",
    );
    assert!(refusal(&cluster.url).contains("schema of its own"));
    cluster.sql("DROP TABLE jobs");
    create(&Server::on(&cluster.url)).json(201);
    assert_eq!(cluster.sql("SELECT description FROM _sqlx_migrations"), "theirs");
}

/// Runs statements on the server's SQLite file from outside, and returns the connection.
fn on_sqlite(
    server: &Server,
    runtime: &tokio::runtime::Runtime,
    statements: &'static str,
) -> sqlx::SqliteConnection {
    let url = format!("sqlite://{}/smilecast.db", server.folder.path().display());
    let mut connection = runtime.block_on(sqlx::SqliteConnection::connect(&url)).unwrap();
    runtime.block_on(sqlx::raw_sql(statements).execute(&mut connection)).unwrap();
    connection
}

#[test]
fn a_later_release_may_add_columns() {
    let (first, runtime) = (Server::start(), tokio::runtime::Runtime::new().unwrap());
    let additions = "ALTER TABLE parameter_set_names ADD COLUMN later TEXT; ALTER TABLE parameter_sets ADD COLUMN later TEXT;
        ALTER TABLE series ADD COLUMN later TEXT; ALTER TABLE job_inputs ADD COLUMN later TEXT;
        ALTER TABLE idempotency_keys ADD COLUMN later TEXT";
    on_sqlite(&first, &runtime, additions);
    let server =
        Server::on(&format!("sqlite://{}/smilecast.db", first.folder.path().display())).with_sample();
    server
        .send("POST", "/v1/fits?type=har_rv&series=sample&save_as=a", &[("idempotency-key", "k")], "")
        .json(200);
}

#[test]
fn reads_go_on_while_another_process_holds_sqlites_lock() {
    let (server, runtime) = (Server::start().with_sample(), tokio::runtime::Runtime::new().unwrap());
    let lock = on_sqlite(&server, &runtime, "BEGIN IMMEDIATE");
    std::thread::scope(|scope| {
        let writers = scope.spawn(|| at_once(4, |_| create(&server).status));
        loop {
            let was_finished = writers.is_finished();
            assert_eq!([server.get("/v1/series").status, server.get("/readyz").status], [200, 200]);
            if was_finished {
                break;
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        assert_eq!(writers.join().unwrap(), [503; 4]);
    });
    runtime.block_on(lock.close()).unwrap();
    create(&server).json(201);
}
