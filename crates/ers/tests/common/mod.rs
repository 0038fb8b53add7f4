//! Real `ers` processes on a network of their own. Declare it as `pub mod common;`.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{Read, Write},
    net::{Ipv4Addr, TcpStream, UdpSocket},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::{Child, Command, Output, Stdio},
    time::{Duration, Instant},
};

use serde_json::Value;
use tempfile::TempDir;

/// Long enough for a loaded machine. Only a failing test waits for all of it.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// The options of `ers init` for each version of the roster.
pub const VERSIONS: [[&str; 2]; 2] = [["--roster-version", "1"], ["--roster-version", "2"]];

/// The program, without settings from the environment or a configuration of this machine.
pub fn ers() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ers"));
    command
        .env_remove("ERS_CONFIG")
        .env("XDG_CONFIG_HOME", env!("CARGO_TARGET_TMPDIR"))
        .env(
            "ERS_SYSTEM_CONFIG",
            concat!(env!("CARGO_TARGET_TMPDIR"), "/none"),
        )
        .env_remove("ERS_LOG")
        .env_remove("CLICOLOR_FORCE")
        .stdin(Stdio::null());
    command
}

/// What a command did.
#[derive(Debug)]
pub struct Ran {
    /// The exit status, or -1 after a signal.
    pub code: i32,
    /// Standard output.
    pub stdout: String,
    /// Standard error.
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let ran = Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        };
        assert!(!ran.stderr.contains("panicked"), "{ran:#?}");
        ran
    }
}

impl Ran {
    /// Runs a command to its end.
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    /// Asserts the exit status.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self:#?}");
        self
    }

    /// Asserts exit status 2, with `cause` and a hint on standard error.
    #[track_caller]
    pub fn refuses(self, cause: &str) -> Self {
        assert!(
            self.stderr.contains(cause) && self.stderr.contains("hint: "),
            "{self:#?}"
        );
        self.exits(2)
    }

    /// Asserts that standard output has these words.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stdout.contains(words), "no {words:?} in {self:#?}");
        self
    }

    /// The one JSON object on standard output.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}

/// Polls until `check` gives a value.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Changes one byte of a file in place, as a failing disk would.
pub fn flip(path: &Path, offset: u64) {
    let (file, mut byte) = (
        File::options().read(true).write(true).open(path).unwrap(),
        [0],
    );
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[!byte[0]], offset).unwrap();
}

/// A network that `ers init` wrote to `net/` in a temporary directory, where commands also run.
/// Its parts are called `kms`, `p0`, `p1` and so on, and die with it.
pub struct Net {
    running: BTreeMap<String, Child>,
    /// The members' names.
    pub members: Vec<String>,
    /// The key manager's port. Member i has its links at 1 + 2i and its API at 2 + 2i above it.
    pub base_port: u16,
    dir: TempDir,
    _claims: Vec<UdpSocket>,
}

impl Net {
    /// Writes a network without starting it. `options` go to `ers init`.
    pub fn init(receivers: u16, options: &[&str]) -> Self {
        let (base_port, claims) =
            ers_node::local::ports::claim(24_000..32_000, 3 + 2 * receivers).expect("free ports");
        let members = (0..=receivers).map(|index| format!("p{index}")).collect();
        let net = Self {
            running: BTreeMap::new(),
            members,
            base_port,
            dir: tempfile::tempdir().unwrap(),
            _claims: claims,
        };
        let (receivers, port) = (receivers.to_string(), base_port.to_string());
        Ran::of(
            net.command()
                .args([
                    "init",
                    "net",
                    "--receivers",
                    &receivers,
                    "--base-port",
                    &port,
                ])
                .args(options),
        )
        .exits(0);
        net
    }

    /// Writes a network, starts all of it, and waits for its links.
    pub fn up(receivers: u16, options: &[&str]) -> Self {
        let mut net = Self::init(receivers, options);
        net.start_all();
        net
    }

    /// A path in the working directory.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Writes a file in the working directory.
    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// Rewrites a text file in the working directory.
    pub fn edit(&self, name: &str, change: impl FnOnce(String) -> String) {
        self.write(name, change(fs::read_to_string(self.path(name)).unwrap()));
    }

    /// `ers` in the working directory.
    pub fn command(&self) -> Command {
        let mut command = ers();
        command.current_dir(self.dir.path());
        command
    }

    /// `ers` with a member's configuration.
    pub fn at(&self, member: &str) -> Command {
        let mut command = self.command();
        command.env("ERS_CONFIG", format!("net/{member}/node.toml"));
        command
    }

    /// Runs a command line, split at spaces, with a member's configuration.
    pub fn run(&self, member: &str, line: &str) -> Ran {
        Ran::of(self.at(member).args(line.split(' ')))
    }

    /// Starts one part, which logs to `NAME.log`.
    pub fn start(&mut self, part: &str) {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path(format!("{part}.log")))
            .unwrap();
        let mut command = self.at(part);
        command.args(if part == "kms" {
            &["kms", "--config", "net/kms.toml"][..]
        } else {
            &["node"]
        });
        let child = command
            .arg("--supervised")
            .stdin(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        assert!(
            self.running.insert(part.to_owned(), child).is_none(),
            "{part} was running"
        );
    }

    /// Starts every part that is not running, and waits for all links.
    pub fn start_all(&mut self) {
        for part in ["kms".to_owned()].into_iter().chain(self.members.clone()) {
            if !self.running.contains_key(&part) {
                self.start(&part);
            }
        }
        self.members
            .iter()
            .for_each(|member| self.await_ready(member));
    }

    /// Waits until all of a member's links are up.
    #[track_caller]
    pub fn await_ready(&self, member: &str) {
        let ran = self.run(member, &format!("status --wait {}", PATIENCE.as_secs()));
        assert_eq!(
            ran.code,
            0,
            "{}{}\n{}",
            ran.stdout,
            ran.stderr,
            self.log(member)
        );
    }

    /// Takes a part's process out of the network's care.
    pub fn take(&mut self, part: &str) -> Child {
        self.running.remove(part).unwrap()
    }

    /// The process ID of a part.
    pub fn pid(&self, part: &str) -> u32 {
        self.running[part].id()
    }

    /// Ends a part with SIGKILL.
    pub fn kill(&mut self, part: &str) {
        let mut child = self.take(part);
        child.kill().unwrap();
        child.wait().unwrap();
    }

    /// What a part has logged.
    pub fn log(&self, part: &str) -> String {
        fs::read_to_string(self.path(format!("{part}.log"))).unwrap_or_default()
    }

    /// A member's `status --json`.
    #[track_caller]
    pub fn status(&self, member: &str) -> Value {
        self.run(member, "status --json").json()
    }

    /// All that a member answers to a GET, head and body, even if it breaks off.
    pub fn fetch(&self, member: &str, path: &str) -> String {
        let index = self.members.iter().position(|m| m == member).unwrap() as u16;
        let address = (Ipv4Addr::LOCALHOST, self.base_port + 2 + 2 * index);
        let token = fs::read_to_string(self.path(format!("net/{member}/api.token"))).unwrap();
        let head = format!("Host: localhost\r\nAuthorization: Bearer {}", token.trim());
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
        write!(stream, "GET {path} HTTP/1.0\r\n{head}\r\n\r\n").unwrap();
        _ = stream.read_to_end(&mut answer);
        String::from_utf8_lossy(&answer).into_owned()
    }

    /// A file of at least so many bytes in a directory of a member's data, once there is one.
    #[track_caller]
    pub fn await_file(&self, member: &str, directory: &str, bytes: u64) -> PathBuf {
        eventually(&format!("{member} has written {bytes} bytes"), || {
            let files = fs::read_dir(self.path(format!("net/{member}/data/{directory}"))).ok()?;
            let mut paths = files.flatten().map(|entry| entry.path());
            paths.find(|path| path.metadata().is_ok_and(|meta| meta.len() >= bytes))
        })
    }

    /// Waits until a member's node answers, whatever its links do.
    #[track_caller]
    pub fn await_answer(&self, member: &str) {
        eventually(&format!("{member} answers"), || {
            (self.run(member, "status").code != 2).then_some(())
        });
    }

    /// Asserts the exit status of `verify` with these arguments on every member.
    #[track_caller]
    pub fn all_verify(&self, arguments: &str, code: i32) {
        let line = format!("verify {arguments} --timeout {}", PATIENCE.as_secs());
        for member in &self.members {
            self.run(member, &line).exits(code);
        }
    }

    /// A member's whole ledger, oldest first.
    #[track_caller]
    pub fn ledger(&self, member: &str) -> Vec<Value> {
        let mut listed = self.run(member, "log --all --json").exits(0).json();
        serde_json::from_value(listed["entries"].take()).unwrap()
    }

    /// One column of bytes from a stopped member's database.
    pub fn stored(&self, member: &str, query: &str) -> Vec<Vec<u8>> {
        let path = self.path(format!("net/{member}/data/store.sqlite"));
        let database = rusqlite::Connection::open(path).unwrap();
        let mut query = database.prepare(query).unwrap();
        let rows = query.query_map([], |row| row.get(0)).unwrap();
        rows.map(Result::unwrap).collect()
    }

    /// The key that a member has used.
    #[track_caller]
    pub fn key_bits_used(&self, member: &str) -> u64 {
        self.status(member)["key_bits_used"].as_u64().unwrap()
    }

    /// Signs a new file that holds its own name, checks that every member finds it valid, and
    /// returns its slot.
    #[track_caller]
    pub fn sign_everywhere(&self, signer: &str, presenter: &str, name: &str) -> String {
        self.write(name, name);
        let patiently = format!("--timeout {} --json", PATIENCE.as_secs());
        let line = format!("sign {name} --to {presenter} --send {patiently}");
        let signed = self.run(signer, &line).exits(0).json();
        for member in self.members.iter().filter(|member| *member != signer) {
            let line = format!("verify {name} --signer {signer} {patiently}");
            self.run(member, &line).exits(0);
        }
        signed["slot"].as_str().unwrap().to_owned()
    }

    /// A member's link to a peer, as `status --json` has it, once it satisfies `check`.
    #[track_caller]
    pub fn await_link(&self, member: &str, peer: &str, check: impl Fn(&Value) -> bool) -> Value {
        eventually(&format!("{member}'s link to {peer} is as expected"), || {
            let status = self.status(member);
            let mut links = status["links"].as_array()?.iter();
            links
                .find(|link| link["peer"] == peer && check(link))
                .cloned()
        })
    }

    /// A member's link to a peer, once its problem has these words.
    #[track_caller]
    pub fn await_problem(&self, member: &str, peer: &str, words: &str) -> Value {
        self.await_link(member, peer, |link| {
            link["problem"]
                .as_str()
                .is_some_and(|problem| problem.contains(words))
        })
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        for child in self.running.values_mut() {
            _ = child.kill();
            _ = child.wait();
        }
    }
}
