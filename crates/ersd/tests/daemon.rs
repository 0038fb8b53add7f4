//! `ersd` as a service manager meets it.

use std::{
    fs,
    io::{BufRead, BufReader},
    net::{Ipv4Addr, TcpListener, TcpStream, UdpSocket},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::Duration,
};

use ers_core::{CertificatePin, Member, Roster, Terms};
use ers_keys::{keyfile, tls};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

const CONFIG: &str = r#"
version = 1
member = "c"
roster = "roster.toml"
data = "data"
certificate = "node.crt"
private_key = "node.key"
api.listen = "127.0.0.1:API"
keys.peers.a = { kind = "file", file = "c-a.keys" }
keys.peers.b = { kind = "file", file = "c-b.keys" }
"#;

/// The last of three members, which dials nobody. Its links are at `port + 2` and its API above.
struct Site {
    dir: TempDir,
    port: u16,
    _claims: Vec<UdpSocket>,
}

impl Site {
    fn new() -> Self {
        let (port, _claims) = ers_node::local::ports::claim(24_000..32_000, 4).unwrap();
        let dir = tempfile::tempdir().unwrap();
        let site = Self { dir, port, _claims };
        let member = |(name, port): (&str, u16)| {
            let identity = tls::self_signed(name).unwrap();
            if name == "c" {
                let (certificate, key) = (site.path("node.crt"), site.path("node.key"));
                identity.write(&certificate, &key).unwrap();
            } else {
                let [ours, theirs] =
                    [format!("c-{name}.keys"), format!("{name}.keys")].map(|file| site.path(&file));
                keyfile::generate([&ours, &theirs], ["c", name], 1 << 16, keyfile::OsEntropy)
                    .unwrap();
            }
            let address = format!("127.0.0.1:{port}").parse().unwrap();
            Member::new(
                name.parse().unwrap(),
                address,
                CertificatePin(identity.pin.0),
            )
        };
        let members = ["a", "b", "c"]
            .into_iter()
            .zip(port..)
            .map(member)
            .collect();
        let roster = Roster::new("test".parse().unwrap(), Terms::default(), members).unwrap();
        site.write("roster.toml", &roster.to_toml());
        site.write("node.toml", &CONFIG.replace("API", &(port + 3).to_string()));
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    /// It stops as soon as it has started, unless it is given a standard input.
    fn ersd(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ersd"));
        command.env_clear().stdin(Stdio::null());
        command.args(["--supervised", "--config"]);
        command.arg(self.path("node.toml"));
        command
    }

    /// Asserts the exit status and the cause, and that the manager was told nothing.
    #[track_caller]
    fn fails(&self, status: i32, cause: &str) {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("notify");
        let manager = UnixDatagram::bind(&path).unwrap();
        let mut ersd = self.ersd();
        ersd.arg("--allow-test-hooks").env("NOTIFY_SOCKET", path);
        let output = ersd.output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains(cause) && said.contains("hint: "), "{said}");
        assert_eq!(output.status.code(), Some(status), "{said}");
        manager.set_nonblocking(true).unwrap();
        assert!(manager.recv(&mut [0; 64]).is_err());
    }

    fn start(&self, notify: &str) -> Child {
        let mut ersd = self.ersd();
        ersd.args(["--allow-test-hooks", "--quiet"]);
        ersd.envs([("NOTIFY_SOCKET", notify), ("WATCHDOG_USEC", "200000")]);
        ersd.stdin(Stdio::piped()).spawn().unwrap()
    }
}

fn next(manager: &UnixDatagram) -> String {
    let mut line = [0; 64];
    let patience = Some(Duration::from_secs(120));
    manager.set_read_timeout(patience).unwrap();
    let length = manager.recv(&mut line).unwrap();
    String::from_utf8_lossy(&line[..length]).into_owned()
}

#[test]
fn it_says_when_it_listens_while_it_lives_and_when_it_stops() {
    let site = Site::new();
    let path = site.path("notify").display().to_string();
    for (name, address) in [
        (path.clone(), SocketAddr::from_pathname(&path)),
        (format!("@{path}"), SocketAddr::from_abstract_name(&path)),
    ] {
        let manager = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        let mut node = site.start(&name);
        assert_eq!(next(&manager), "READY=1");
        for port in [site.port + 2, site.port + 3] {
            TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
        }
        assert_eq!([next(&manager), next(&manager)], ["WATCHDOG=1"; 2]);
        kill_process(Pid::from_child(&node), Signal::TERM).unwrap();
        while next(&manager) != "STOPPING=1" {}
        assert!(node.wait().unwrap().success());
    }
}

#[test]
fn sighup_makes_it_reload_and_a_bad_file_does_not_stop_it() {
    let site = Site::new();
    let mut ersd = site.ersd();
    ersd.arg("--allow-test-hooks").stdin(Stdio::piped());
    let mut node = ersd.stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(node.stderr.take().unwrap()).lines();
    let mut logs = |words| assert!(log.any(|line| line.unwrap().contains(words)), "{words}");
    logs("started");
    let good = fs::read_to_string(site.path("node.toml")).unwrap();
    for (added, words) in [
        ("limits.reserve_bits = 'many'", "the reload was refused"),
        (
            "limits.reserve_bits = 9000",
            "reserve_bits: 9000 (was unset)",
        ),
    ] {
        site.write("node.toml", &format!("{good}{added}"));
        kill_process(Pid::from_child(&node), Signal::HUP).unwrap();
        logs(words);
    }
    assert!(node.wait().unwrap().success());
}

#[test]
fn its_status_tells_what_needs_an_operator_from_what_may_pass() {
    let site = Site::new();
    let taken = TcpListener::bind((Ipv4Addr::LOCALHOST, site.port + 3)).unwrap();
    site.fails(75, "cannot serve the API");
    drop(taken);

    let manager = UnixDatagram::bind(site.path("notify")).unwrap();
    let mut node = site.start(site.path("notify").to_str().unwrap());
    assert_eq!(next(&manager), "READY=1");
    site.fails(75, "another node is running");
    node.kill().unwrap();
    node.wait().unwrap();

    let roster = fs::read_to_string(site.path("roster.toml")).unwrap();
    site.write("roster.toml", &roster.replace("\"test\"", "\"other\""));
    site.fails(2, "the roster is not the one");
    fs::remove_file(site.path("data/store.sqlite")).unwrap();
    site.fails(2, "the store is damaged");
    fs::remove_file(site.path("node.key")).unwrap();
    site.fails(2, "node.key");
    site.write("node.toml", "versoin = 1");
    site.fails(2, "versoin");
    fs::remove_file(site.path("node.toml")).unwrap();
    site.fails(2, "cannot read");
}

#[test]
fn it_finds_its_configuration_and_warns_of_an_empty_data_directory() {
    let site = Site::new();
    let config = fs::read_to_string(site.path("node.toml")).unwrap();
    site.write("node.toml", &config.replace("\"data\"", "\"\""));
    let mut ersd = Command::new(env!("CARGO_BIN_EXE_ersd"));
    ersd.env_clear().stdin(Stdio::null());
    ersd.env("ERS_SYSTEM_CONFIG", site.path("node.toml"));
    let ran = ersd.args(["--supervised", "--allow-test-hooks"]).output();
    let log = String::from_utf8(ran.unwrap().stderr).unwrap();
    assert!(log.contains("`data` is empty"), "{log}");
    assert!(site.path("store.sqlite").exists(), "{log}");
}

/// `cargo test --workspace` builds it with hooks, and `cargo test --package ersd` without.
#[test]
fn a_build_with_hooks_says_so_and_does_not_run() {
    let site = Site::new();
    let version = site.ersd().arg("--version").output().unwrap().stdout;
    let ran = site.ersd().output().unwrap();
    let says_so = |text| String::from_utf8_lossy(text).contains("hooks");
    let hooked = ers_core::HAS_TEST_HOOKS;
    assert_eq!([says_so(&version), says_so(&ran.stderr)], [hooked; 2]);
    assert_eq!(ran.status.code(), Some(if hooked { 2 } else { 0 }));
    assert_eq!(site.path("data").exists(), !hooked);
}
