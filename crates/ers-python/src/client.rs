//! A node's client.

use std::path::PathBuf;

use bytes::Bytes;
use ers_node::{
    Config, Envelope, Error, ErrorCode, Trust, Upload,
    api::{LedgerQuery, SignOptions, VerifyOptions},
};
use pyo3::{prelude::*, pybacked::PyBackedBytes};

use crate::{
    error::{bad_request, json, parse, raise},
    runtime::{ProcessLocal, wait},
    streams::{Download, Verdicts},
};

#[derive(FromPyObject)]
enum Content {
    Bytes(PyBackedBytes),
    File(PathBuf),
}

/// A name, unless the document has none or takes its file's, and the content.
#[derive(FromPyObject)]
struct Document(Option<PyBackedBytes>, Content);

impl From<Document> for Upload {
    fn from(Document(name, content): Document) -> Self {
        let upload = match content {
            Content::Bytes(bytes) => Self::bytes("", Bytes::from_owner(bytes)).without_name(),
            Content::File(path) => Self::file(path),
        };
        match name {
            Some(name) => upload.with_name(&*name),
            None => upload,
        }
    }
}

fn uploads(documents: Vec<Document>) -> Vec<Upload> {
    documents.into_iter().map(Upload::from).collect()
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Signing {
    to: Option<String>,
    send: bool,
    comment: String,
    timeout: f64,
    idempotency_key: Option<String>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Verifying {
    signer: String,
    all: bool,
    exact: bool,
    timeout: f64,
}

#[pyclass(frozen, module = "ers._native")]
pub(crate) struct Client(ProcessLocal<ers_node::Client>);

impl From<ers_node::Client> for Client {
    fn from(client: ers_node::Client) -> Self {
        Self(ProcessLocal::new(client))
    }
}

#[pymethods]
impl Client {
    #[staticmethod]
    fn for_url(url: &str, token: &str, pin: Option<&str>, ca: Option<PathBuf>) -> PyResult<Self> {
        let trust = match (pin, ca) {
            (Some(pin), None) => Trust::Pin(parse("pin", pin)?),
            (None, Some(path)) => Trust::Authority(path),
            (None, None) => Trust::Loopback,
            (Some(_), Some(_)) => {
                return Err(bad_request("both `pin` and `ca` are given", "give one"));
            }
        };
        let client = ers_node::Client::for_url(url, token, &trust);
        client.map(Self::from).map_err(raise)
    }

    #[staticmethod]
    fn for_config(path: PathBuf, token: Option<&str>) -> PyResult<Self> {
        let client = Config::load(&path).and_then(|config| match token {
            Some(token) => ers_node::Client::for_application(&config, token),
            None => ers_node::Client::new(&config),
        });
        client.map(Self::from).map_err(raise)
    }

    fn url(&self) -> PyResult<String> {
        Ok(self.0.get()?.url())
    }

    fn status(&self, py: Python<'_>) -> PyResult<String> {
        json(&wait(py, self.0.get()?.status())?)
    }

    fn sign(&self, py: Python<'_>, documents: Vec<Document>, how: Signing) -> PyResult<String> {
        if how.to.is_none() && !how.send {
            return Err(bad_request(
                "no member is named to present the signature",
                "name one with `to`, or let the node pick one with `send=True`",
            ));
        }
        let mut options = SignOptions::to_any();
        options.to = how.to.map(|to| parse("to", &to)).transpose()?;
        (options.send, options.comment) = (how.send, Some(how.comment));
        (options.timeout, options.idempotency_key) = (Some(how.timeout), how.idempotency_key);
        json(&wait(
            py,
            self.0.get()?.sign_to_any(&options, uploads(documents)),
        )?)
    }

    fn verify(
        &self,
        py: Python<'_>,
        signature: &[u8],
        documents: Vec<Document>,
        how: Verifying,
    ) -> PyResult<String> {
        let signature = Envelope::parse(signature).map_err(|error| {
            raise(Error::new(
                ErrorCode::BadSignature,
                format_args!("the signature cannot be read: {error}"),
                "give the whole text of the signature first, and then the documents",
            ))
        })?;
        let mut options = VerifyOptions::new(parse("signer", &how.signer)?);
        (options.all, options.exact, options.timeout) = (how.all, how.exact, Some(how.timeout));
        let verify = (self.0.get()?).verify(&options, &signature, uploads(documents));
        json(&wait(py, verify)?)
    }

    fn verdict(&self, py: Python<'_>, slot: &str, timeout: f64) -> PyResult<String> {
        let slot = parse("slot", slot)?;
        json(&wait(py, self.0.get()?.verdict(&slot, timeout))?)
    }

    fn entry(&self, py: Python<'_>, slot: &str) -> PyResult<String> {
        json(&wait(py, self.0.get()?.entry(&parse("slot", slot)?))?)
    }

    fn ledger(&self, py: Python<'_>, query: &str) -> PyResult<String> {
        let query: LedgerQuery = serde_json::from_str::<serde_json::Value>(query)
            .and_then(serde_json::from_value)
            .map_err(|error| bad_request(error, "correct the search"))?;
        json(&wait(py, self.0.get()?.ledger(&query))?)
    }

    fn document(&self, py: Python<'_>, slot: &str, index: usize) -> PyResult<Download> {
        wait(py, self.0.get()?.document(&parse("slot", slot)?, index)).map(Download::from)
    }

    fn verdicts(&self, py: Python<'_>, after: Option<u64>) -> PyResult<Verdicts> {
        wait(py, self.0.get()?.verdicts(after)).map(Verdicts::from)
    }
}
