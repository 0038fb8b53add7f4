//! One connection that makes the same call again and again, for benchmarks. They share the
//! processors with the nodes, so the request is encoded once, and little of an answer is decoded.

use std::{io, sync::Arc};

use ers_core::SlotName;
use http_body_util::BodyExt;
use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use zeroize::Zeroizing;

use super::{
    Client, Upload,
    connect::{Endpoint, Stream},
    unsendable,
    upload::Outgoing,
};
use crate::{
    Error, ErrorCode,
    api::{ErrorBody, SignOptions, Verdict},
};

/// The answer to a call with a full header is far shorter.
const MAX_ANSWER_BYTES: usize = 64 << 20;

/// A request to sign, as it goes over a connection. Clones share it.
#[derive(Clone)]
pub struct Call {
    endpoint: Arc<Endpoint>,
    /// It holds the token.
    request: Arc<Zeroizing<Vec<u8>>>,
}

/// Makes one [`Call`] at a time, on a connection of its own.
pub struct Caller {
    call: Call,
    stream: Box<dyn Stream>,
    answer: Vec<u8>,
}

#[derive(Deserialize)]
struct Signed<'a> {
    #[serde(borrow)]
    info: Info<'a>,
    outcome: Outcome,
}

#[derive(Deserialize)]
struct Info<'a> {
    slot: &'a str,
}

#[derive(Deserialize)]
struct Outcome {
    verdict: Verdict,
    detail: Option<String>,
}

impl Call {
    /// Reads the documents into memory. The options must ask for a verdict.
    pub async fn new(
        client: &Client,
        mut options: SignOptions,
        documents: Vec<Upload>,
    ) -> Result<Self, Error> {
        let outgoing = Outgoing::for_signing(documents, &mut options.name)?;
        let body = outgoing.body.collect().await?.to_bytes();
        let head = Zeroizing::new(format!(
            "POST /v1/sign?{} HTTP/1.1\r\nhost: {}\r\nauthorization: Bearer {}\r\n\
             content-type: {}\r\ncontent-length: {}\r\n\r\n",
            serde_urlencoded::to_string(&options).map_err(unsendable)?,
            client.endpoint.authority(),
            *client.token,
            outgoing.content_type,
            body.len()
        ));
        Ok(Self {
            endpoint: client.endpoint.clone(),
            request: Arc::new([head.as_bytes(), &body].concat().into()),
        })
    }

    /// Opens a new connection.
    pub async fn caller(&self) -> Result<Caller, Error> {
        Ok(Caller {
            call: self.clone(),
            stream: self.endpoint.dial().await?,
            answer: Vec::new(),
        })
    }
}

impl Caller {
    /// Makes the call, and returns its name. Any verdict but `valid` is an error.
    pub async fn sign(&mut self) -> Result<SlotName, Error> {
        let exchanged = self.exchange().await;
        let endpoint = &self.call.endpoint;
        let (status, start) = exchanged.map_err(|error| endpoint.unreachable(error))?;
        let (body, garbled) = (&self.answer[start..], |error| endpoint.unreachable(error));
        if status != 200 {
            let ErrorBody { error } = serde_json::from_slice(body).map_err(garbled)?;
            return Err(error);
        }
        let Signed { info, outcome } = serde_json::from_slice(body).map_err(garbled)?;
        if outcome.verdict != Verdict::Valid {
            let (verdict, detail) = (outcome.verdict, outcome.detail.unwrap_or_default());
            return Err(Error::new(
                ErrorCode::Unavailable,
                format_args!("a signature came out {verdict}: {detail}"),
                "`ers status` shows the links",
            ));
        }
        let name = info.slot.parse();
        name.map_err(|error| endpoint.unreachable(error))
    }

    /// The answer's status, and where its body starts.
    async fn exchange(&mut self) -> io::Result<(u16, usize)> {
        self.stream.write_all(&self.call.request).await?;
        self.stream.flush().await?;
        self.answer.clear();
        loop {
            self.answer.reserve(2048);
            if self.stream.read_buf(&mut self.answer).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if let Some(whole) = parse(&self.answer)? {
                return Ok(whole);
            }
        }
    }
}

/// The status and the start of the body, once all of an answer is there.
fn parse(answer: &[u8]) -> io::Result<Option<(u16, usize)>> {
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut head = httparse::Response::new(&mut headers);
    if answer.len() > MAX_ANSWER_BYTES {
        return Err(io::Error::other("its answer is too long"));
    }
    let httparse::Status::Complete(start) = head.parse(answer).map_err(io::Error::other)? else {
        return Ok(None);
    };
    let mut headers = head.headers.iter();
    let length = headers
        .find(|header| header.name.eq_ignore_ascii_case("content-length"))
        .and_then(|header| str::from_utf8(header.value).ok()?.parse::<usize>().ok())
        .ok_or_else(|| io::Error::other("its answer has no length"))?;
    let whole = answer.len() - start >= length;
    Ok(head.code.filter(|_| whole).map(|status| (status, start)))
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;

    /// What a caller makes of an answer that comes byte by byte.
    async fn answered(status: u16, body: &str) -> Result<SlotName, Error> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = Client::with_token(listener.local_addr().unwrap(), "token")?;
        let options = SignOptions::new("p1".parse().unwrap());
        let call = Call::new(&client, options, vec![Upload::bytes("a", "b")]).await?;
        let (mut caller, (mut node, _)) = (call.caller().await?, listener.accept().await.unwrap());
        let length = body.len();
        let answer = format!("HTTP/1.1 {status} X\r\nContent-Length: {length}\r\n\r\n{body}");
        let serve = async {
            for byte in answer.bytes() {
                node.write_u8(byte).await.unwrap();
                tokio::task::yield_now().await;
            }
        };
        tokio::join!(caller.sign(), serve).0
    }

    #[tokio::test]
    async fn only_a_valid_verdict_counts() {
        let name = "p0:p1:00000000000000ff:7";
        let signed = |verdict| {
            format!(r#"{{"info":{{"slot":"{name}"}},"outcome":{{"verdict":"{verdict}"}}}}"#)
        };
        let valid = answered(200, &signed("valid")).await;
        assert_eq!(valid.unwrap().to_string(), name);
        for verdict in ["invalid", "undecided"] {
            let error = answered(200, &signed(verdict)).await.unwrap_err();
            assert!(error.message.contains(verdict), "{error}");
        }
        let error = Error::bad_request("no", "try again");
        let refusal = serde_json::to_string(&ErrorBody { error }).unwrap();
        assert_eq!(answered(400, &refusal).await.unwrap_err().message, "no");
    }
}
