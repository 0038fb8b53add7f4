//! Just enough HTTP to send what no well-behaved client would.

use std::{
    collections::HashMap,
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::{Ipv4Addr, TcpStream},
};

use ers_node::{Client, Config};
use serde_json::Value;

use crate::common::{Net, PATIENCE};

pub(crate) const FORM: &str = "multipart/form-data; boundary=edge";

/// A network of which only p0 runs.
pub(crate) fn alone(options: &[&str]) -> Net {
    let mut net = Net::init(2, options);
    net.start("p0");
    net.await_answer("p0");
    net
}

fn config(net: &Net, member: &str) -> Config {
    Config::load(&net.path(format!("net/{member}/node.toml"))).unwrap()
}

pub(crate) fn client(net: &Net, member: &str) -> Client {
    Client::new(&config(net, member)).unwrap()
}

/// The head of a form's part.
pub(crate) fn part(name: &str) -> String {
    format!("--edge\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n")
}

pub(crate) fn form(parts: &[(&str, &str)]) -> String {
    let parts = parts
        .iter()
        .map(|(name, content)| part(name) + content + "\r\n");
    parts.collect::<String>() + "--edge--\r\n"
}

/// One node's API, with the headers that go with each request.
#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) port: u16,
    pub(crate) token: String,
    headers: HashMap<&'static str, String>,
}

impl Api {
    pub(crate) fn of(net: &Net, member: &str) -> Self {
        let port = config(net, member).file().api.listen.port();
        let token = fs::read_to_string(net.path(format!("net/{member}/api.token"))).unwrap();
        let token = token.trim().to_owned();
        let headers = [
            ("Host", format!("127.0.0.1:{port}")),
            ("Authorization", format!("Bearer {token}")),
        ];
        Self {
            port,
            token,
            headers: headers.into(),
        }
    }

    pub(crate) fn with(&self, name: &'static str, value: impl ToString) -> Self {
        let mut api = self.clone();
        api.headers.insert(name, value.to_string());
        api
    }

    pub(crate) fn without(&self, name: &str) -> Self {
        let mut api = self.clone();
        api.headers.remove(name);
        api
    }

    /// Sends the head of a request such as `GET /healthz`, on a new connection.
    pub(crate) fn begin(&self, request: &str) -> Call {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut head = format!("{request} HTTP/1.1\r\n");
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        Call(BufReader::new(stream)).send(head + "\r\n")
    }

    pub(crate) fn call(&self, request: &str, body: impl AsRef<[u8]>) -> Answer {
        let api = self.with("Content-Length", body.as_ref().len());
        api.begin(request).send(body).answer()
    }

    pub(crate) fn get(&self, path: &str) -> Answer {
        self.begin(&format!("GET {path}")).answer()
    }

    /// Signs one document, and gives the answer's JSON.
    #[track_caller]
    pub(crate) fn sign(&self, query: &str, document: impl AsRef<[u8]>) -> Value {
        self.call(&format!("POST /v1/sign?timeout=120&{query}"), document)
            .json()
    }

    /// Posts a signature from [`Self::sign`] with documents.
    pub(crate) fn check(&self, path: &str, signed: &Value, documents: &[&str]) -> Answer {
        let mut parts = vec![("signature", signed["signature"].as_str().unwrap())];
        parts.extend(documents.iter().map(|&document| ("document", document)));
        self.with("Content-Type", FORM)
            .call(&format!("POST {path}"), form(&parts))
    }
}

/// The slot of an answer or a ledger entry.
pub(crate) fn slot(signed: &Value) -> &str {
    signed["info"]["slot"].as_str().unwrap()
}

/// A request under way.
pub(crate) struct Call(BufReader<TcpStream>);

impl Call {
    pub(crate) fn stream(&self) -> &TcpStream {
        self.0.get_ref()
    }

    pub(crate) fn send(self, bytes: impl AsRef<[u8]>) -> Self {
        self.stream().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// The next line, or `None` once the node has closed the connection.
    pub(crate) fn line(&mut self) -> Option<String> {
        let mut line = String::new();
        (self.0.read_line(&mut line).unwrap() > 0).then(|| line.trim_end().to_owned())
    }

    /// The answer. The body of a stream is left to be read.
    pub(crate) fn answer(&mut self) -> Answer {
        let status = self.line().expect("an answer")[9..12].parse().unwrap();
        let header = |line: String| {
            line.split_once(": ")
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
        };
        let headers: HashMap<_, _> = std::iter::from_fn(|| header(self.line()?)).collect();
        let mut body = vec![
            0;
            headers
                .get("content-length")
                .map_or(0, |length| length.parse().unwrap())
        ];
        self.0.read_exact(&mut body).unwrap();
        Answer {
            status,
            headers,
            body,
        }
    }

    /// The next event's data, which must be a verdict under its sequence number.
    pub(crate) fn event(&mut self) -> Value {
        let mut field = |name: &str| loop {
            if let Some(value) = self.line().unwrap().strip_prefix(name) {
                break value.trim().to_owned();
            }
        };
        assert_eq!(field("event:"), "verdict");
        let (id, data) = (field("id:"), field("data:"));
        let entry: Value = serde_json::from_str(&data).unwrap();
        assert_eq!(entry["sequence"].to_string(), id);
        entry
    }
}

pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) headers: HashMap<String, String>,
    pub(crate) body: Vec<u8>,
}

impl Answer {
    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The JSON of a success.
    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text());
        serde_json::from_slice(&self.body).unwrap()
    }

    /// Asserts the one error shape with this status and code, and gives the error.
    #[track_caller]
    pub(crate) fn fails(&self, status: u16, code: &str) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        assert_eq!(self.headers["content-type"], "application/json");
        assert_eq!(self.headers["x-content-type-options"], "nosniff");
        let error = serde_json::from_slice::<Value>(&self.body).unwrap()["error"].take();
        assert_eq!(error["code"], code, "{error}");
        for field in ["message", "hint"] {
            let text = error[field].as_str().unwrap();
            assert!(
                !text.is_empty() && !text.contains(char::is_control),
                "{error}"
            );
        }
        error
    }
}
