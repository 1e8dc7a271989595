//! A Postgres cluster of a test's own.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{command, free_port, on_path, skip};

/// Postgres refuses to run as root, so root runs it as nobody.
const NOBODY: u32 = 65_534;

pub struct Postgres {
    pub url: String,
    port: u16,
    programs: PathBuf,
    folder: TempDir,
}

fn programs() -> Option<PathBuf> {
    let debian = || {
        std::fs::read_dir("/usr/lib/postgresql")
            .ok()?
            .flatten()
            .map(|version| version.path().join("bin/initdb"))
            .filter(|path| path.is_file())
            .max()
    };
    debian().or_else(|| on_path("initdb"))?.canonicalize().ok()?.parent().map(Path::to_owned)
}

impl Postgres {
    pub fn start() -> Option<Self> {
        let (port, folder) = (free_port(), TempDir::new().unwrap());
        let cluster = Self {
            url: format!("postgres://test@127.0.0.1:{port}/postgres"),
            port,
            programs: programs().or_else(|| skip("Postgres"))?,
            folder,
        };
        if rustix::process::geteuid().is_root() {
            std::os::unix::fs::chown(cluster.folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        cluster.run(
            "initdb",
            &["-D", "data", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"],
        );
        cluster.configure(&format!(
            "port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\nfsync = off"
        ));
        cluster.resume();
        Some(cluster)
    }

    fn configure(&self, settings: &str) {
        let path = self.folder.path().join("data/postgresql.conf");
        std::fs::write(&path, format!("{}\n{settings}\n", std::fs::read_to_string(&path).unwrap())).unwrap();
    }

    fn command(&self, program: &Path) -> Command {
        let mut command = command(program.to_str().unwrap(), self.folder.path());
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn run(&self, program: &str, arguments: &[&str]) {
        let output = self.command(&self.programs.join(program)).args(arguments).output().unwrap();
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    }

    pub fn resume(&self) {
        self.run("pg_ctl", &["-D", "data", "-l", "log", "-w", "start"]);
    }

    pub fn stop(&self) {
        self.run("pg_ctl", &["-D", "data", "-m", "fast", "-w", "stop"]);
    }

    /// Restarts with a new self-signed certificate, and returns its path.
    pub fn require_tls(&self) -> Option<PathBuf> {
        let request = "req -x509 -newkey rsa:2048 -nodes -keyout data/server.key -out data/server.crt -subj /CN=test \
                       -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
        let openssl = on_path("openssl").or_else(|| skip("openssl"))?;
        assert!(self.command(&openssl).args(request.split_whitespace()).output().unwrap().status.success());
        std::fs::write(self.folder.path().join("data/pg_hba.conf"), "hostssl all all 127.0.0.1/32 trust\n")
            .unwrap();
        self.configure("ssl = on");
        self.stop();
        self.resume();
        Some(self.folder.path().join("data/server.crt"))
    }

    /// Runs statements as the superuser, and returns what they print.
    pub fn sql(&self, statements: &str) -> String {
        let output = self
            .command(&self.programs.join("psql"))
            .args(["-Atq", "-c", statements, &self.url])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().into()
    }

    /// PgBouncer in transaction mode, with fewer sessions than a replica has connections.
    pub fn pooler(&self) -> Option<Pooler> {
        let installed = on_path("pgbouncer")
            .or_else(|| Some(PathBuf::from("/usr/sbin/pgbouncer")).filter(|path| path.is_file()));
        let (program, port) = (installed.or_else(|| skip("PgBouncer"))?, free_port());
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=test\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n\
             server_round_robin = 1\n",
            self.port
        );
        std::fs::write(self.folder.path().join("pooler.ini"), settings).unwrap();
        let process = self.command(&program).args(["-q", "pooler.ini"]).spawn().unwrap();
        Some(Pooler { url: format!("postgres://test@127.0.0.1:{port}/postgres"), process })
    }

    pub fn restore(&self, dump: &str) {
        std::fs::write(self.folder.path().join("dump.sql"), dump).unwrap();
        self.run("psql", &["-v", "ON_ERROR_STOP=1", "-f", "dump.sql", &self.url]);
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self
            .command(&self.programs.join("pg_ctl"))
            .args(["-D", "data", "-m", "immediate", "stop"])
            .output();
    }
}

pub struct Pooler {
    pub url: String,
    process: std::process::Child,
}

impl Drop for Pooler {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
