//! A client for a node's HTTP API.

pub(crate) mod caller;
mod connect;
mod remote;
mod steady;
mod streams;
mod upload;

use std::{fmt, net::SocketAddr, sync::Arc};

use ers_core::{Envelope, Name, SlotName};
use http_body_util::BodyExt;
use hyper::{Method, Request, Response, body::Incoming, header};
use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use self::{connect::Endpoint, upload::Outgoing};
pub use self::{
    remote::Trust,
    streams::{Download, Verdicts},
    upload::Upload,
};
use crate::{
    Config, Error, ErrorCode,
    api::{
        AskOptions, AuditOptions, CreatedToken, ErrorBody, Export, LedgerEntry, LedgerPage,
        LedgerQuery, Outcome, PruneOptions, Pruned, Reloaded, Rights, SignOptions, Signed, Status,
        Survey, SyncOptions, TokenInfo, TokenList, TokenOptions, VerifyOptions,
    },
    http::ApiTls,
};

/// Calls one node. Clones share its connections, and any number of calls may run at once.
#[derive(Clone)]
pub struct Client {
    endpoint: Arc<Endpoint>,
    token: Zeroizing<String>,
}

impl Client {
    /// A client for the node with this configuration. It reads the node's token file.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Self::at(Endpoint::of(config)?, config)
    }

    /// The same for [`Self::reload`]. It also reaches a node that still shows the API's certificate
    /// from before the configuration changed.
    pub fn for_reload(config: &Config) -> Result<Self, Error> {
        Self::at(Endpoint::before_reload(config)?, config)
    }

    fn at(endpoint: Endpoint, config: &Config) -> Result<Self, Error> {
        if config.token_path().try_exists().is_ok_and(|exists| !exists) {
            return Err(endpoint.unreachable("it has never started, so it has no token yet"));
        }
        Ok(Self {
            endpoint: Arc::new(endpoint),
            token: config.token()?,
        })
    }

    /// The same with an application's own token, so that it need not be able to read that file.
    pub fn for_application(config: &Config, token: &str) -> Result<Self, Error> {
        Ok(Self {
            endpoint: Arc::new(Endpoint::of(config)?),
            token: Zeroizing::new(token.trim().to_owned()),
        })
    }

    /// A client for a node on this machine that serves plain HTTP at `address`.
    pub fn with_token(address: SocketAddr, token: &str) -> Result<Self, Error> {
        if !address.ip().is_loopback() {
            return Err(Error::bad_request(
                "the token would cross the network in the clear",
                "use the node's configuration, which has TLS, or `Client::for_url`",
            ));
        }
        Ok(Self {
            endpoint: Arc::new(Endpoint::plain(address)),
            token: Zeroizing::new(token.trim().to_owned()),
        })
    }

    /// A client for the node at `url`, such as `https://sign.example:7401`. It connects at the
    /// first call, and sends the token only to a node that passes `trust`.
    ///
    /// The URL's host must be the address at which the node listens, or be among the `hosts` in
    /// its `[api]`.
    pub fn for_url(url: &str, token: &str, trust: &Trust) -> Result<Self, Error> {
        Ok(Self {
            endpoint: Arc::new(remote::endpoint(url, trust)?),
            token: Zeroizing::new(token.trim().to_owned()),
        })
    }

    pub(crate) fn of_node(
        address: SocketAddr,
        tls: Option<Arc<ApiTls>>,
        token: Zeroizing<String>,
    ) -> Self {
        let endpoint = Arc::new(Endpoint::embedded(address, tls));
        Self { endpoint, token }
    }

    /// The address of the API, such as `http://127.0.0.1:7401`.
    pub fn url(&self) -> String {
        self.endpoint.url()
    }

    /// The address of the web console. It holds the token, in a part that browsers do not send.
    pub fn console_url(&self) -> String {
        const ESCAPED: &percent_encoding::AsciiSet =
            &percent_encoding::NON_ALPHANUMERIC.remove(b'_');
        let token = percent_encoding::utf8_percent_encode(&self.token, ESCAPED);
        format!("{}/#token={token}", self.url())
    }

    /// The node's state. A node that does not answer within half a minute counts as unavailable.
    pub async fn status(&self) -> Result<Status, Error> {
        self.get_promptly("/v1/status").await
    }

    /// What this client's token may do.
    pub async fn rights(&self) -> Result<Rights, Error> {
        self.get_promptly("/v1/token").await
    }

    /// The node's tokens, apart from that in its token file.
    pub async fn tokens(&self) -> Result<TokenList, Error> {
        self.get_promptly("/v1/tokens").await
    }

    /// Makes a token, which works at once.
    pub async fn create_token(&self, options: &TokenOptions) -> Result<CreatedToken, Error> {
        let request = self.request(Method::POST, "/v1/tokens", options)?;
        self.json(request, Outgoing::empty()).await
    }

    /// Ends a token, and its requests and streams.
    pub async fn revoke_token(&self, name: &Name) -> Result<TokenInfo, Error> {
        let request = self.request(Method::DELETE, &format!("/v1/tokens/{name}"), &())?;
        self.json(request, Outgoing::empty()).await
    }

    /// Signs documents under one signature.
    pub async fn sign(
        &self,
        options: &SignOptions,
        documents: Vec<Upload>,
    ) -> Result<Signed, Error> {
        self.post_to_sign(options.clone(), documents).await
    }

    /// The same with options that need not name the presenter, from [`SignOptions::to_any`].
    pub async fn sign_to_any(
        &self,
        options: &SignOptions<Option<Name>>,
        documents: Vec<Upload>,
    ) -> Result<Signed, Error> {
        self.post_to_sign(options.clone(), documents).await
    }

    async fn post_to_sign(
        &self,
        mut options: SignOptions<impl Serialize>,
        documents: Vec<Upload>,
    ) -> Result<Signed, Error> {
        let body = Outgoing::for_signing(documents, &mut options.name)?;
        let mut request = self.request(Method::POST, "/v1/sign", &options)?;
        if let Some(key) = &options.idempotency_key {
            request = request.header("idempotency-key", key);
        }
        self.json(request, body).await
    }

    /// Verifies documents. On the presenter, the first call starts the joint verification.
    pub async fn verify(
        &self,
        options: &VerifyOptions,
        signature: &Envelope,
        documents: Vec<Upload>,
    ) -> Result<Outcome, Error> {
        self.json(
            self.request(Method::POST, "/v1/verify", options)?,
            Outgoing::form(Some(signature), documents)?,
        )
        .await
    }

    /// Like [`Self::verify`], but fails on a node that is not the signature's presenter.
    pub async fn present(
        &self,
        options: &VerifyOptions,
        signature: &Envelope,
        documents: Vec<Upload>,
    ) -> Result<Outcome, Error> {
        self.json(
            self.request(Method::POST, "/v1/present", options)?,
            Outgoing::form(Some(signature), documents)?,
        )
        .await
    }

    /// Checks one document by the other members' word, unless the node can by itself. The node
    /// sends it to those that have the signature in their ledgers.
    pub async fn ask(
        &self,
        options: &AskOptions,
        signature: &Envelope,
        document: Upload,
    ) -> Result<Outcome, Error> {
        let body = Outgoing::form(Some(signature), vec![document])?;
        self.json(self.request(Method::POST, "/v1/ask", options)?, body)
            .await
    }

    /// Starts to fetch the verdicts and documents that the node lacks. [`Self::survey`] follows it.
    pub async fn sync(&self, options: &SyncOptions) -> Result<Survey, Error> {
        self.json(
            self.request(Method::POST, "/v1/sync", options)?,
            Outgoing::empty(),
        )
        .await
    }

    /// Starts to compare the node's ledger with the others'. [`Self::survey`] follows it.
    pub async fn audit(&self, options: &AuditOptions) -> Result<Survey, Error> {
        self.json(
            self.request(Method::POST, "/v1/audit", options)?,
            Outgoing::empty(),
        )
        .await
    }

    /// The node's latest sync or audit.
    pub async fn survey(&self) -> Result<Survey, Error> {
        self.get("/v1/survey", &()).await
    }

    /// Stops it. The entries that it has added stay.
    pub async fn stop_survey(&self) -> Result<Survey, Error> {
        self.json(
            self.request(Method::DELETE, "/v1/survey", &())?,
            Outgoing::empty(),
        )
        .await
    }

    /// Waits up to `timeout` seconds for the verdict on a slot.
    pub async fn verdict(&self, slot: &SlotName, timeout: f64) -> Result<Outcome, Error> {
        self.get(&format!("/v1/verdicts/{slot}"), &[("timeout", timeout)])
            .await
    }

    /// Follows the verdicts after a sequence number, or else those from now on.
    pub async fn verdicts(&self, after: Option<u64>) -> Result<Verdicts, Error> {
        let request = self.request(Method::GET, "/v1/verdicts", &[("after", after)])?;
        Ok(Verdicts::new(self.clone(), self.stream(request).await?))
    }

    /// One page of the ledger.
    pub async fn ledger(&self, query: &LedgerQuery) -> Result<LedgerPage, Error> {
        self.get("/v1/ledger", query).await
    }

    /// The ledger's entry for a slot.
    pub async fn entry(&self, slot: &SlotName) -> Result<LedgerEntry, Error> {
        self.get(&format!("/v1/ledger/{slot}"), &()).await
    }

    /// Starts to download the document at `index` under a signature.
    pub async fn document(&self, slot: &SlotName, index: usize) -> Result<Download, Error> {
        let path = format!("/v1/ledger/{slot}/documents/{index}");
        let download = self.stream(self.request(Method::GET, &path, &())?).await?;
        Ok(download.of_slot(self.clone(), slot.clone()))
    }

    /// Starts to download all of them, one after the other. The signature has their lengths.
    pub async fn documents(&self, slot: &SlotName) -> Result<Download, Error> {
        let path = format!("/v1/ledger/{slot}/documents");
        let download = self.stream(self.request(Method::GET, &path, &())?).await?;
        Ok(download.of_slot(self.clone(), slot.clone()))
    }

    /// One page of an export's index. [`Self::document`] gives the documents.
    pub async fn export(&self, query: &LedgerQuery) -> Result<Export, Error> {
        self.get("/v1/export", query).await
    }

    /// The same for one signature.
    pub async fn export_one(&self, slot: &SlotName) -> Result<Export, Error> {
        self.get(&format!("/v1/export/{slot}"), &()).await
    }

    /// Drops old documents. Their verdicts stay checkable.
    pub async fn prune(&self, options: &PruneOptions) -> Result<Pruned, Error> {
        self.json(
            self.request(Method::POST, "/v1/prune", options)?,
            Outgoing::empty(),
        )
        .await
    }

    /// Drops the documents of one signature. With `force`, also if a member still needs them.
    pub async fn prune_one(&self, slot: &SlotName, force: bool) -> Result<Pruned, Error> {
        let path = format!("/v1/prune/{slot}");
        let request = self.request(Method::POST, &path, &[("force", force)])?;
        self.json(request, Outgoing::empty()).await
    }

    /// Makes the node read its files again, as SIGHUP does. After an error nothing has changed.
    pub async fn reload(&self) -> Result<Reloaded, Error> {
        let request = self.request(Method::POST, "/v1/reload", &())?;
        self.json(request, Outgoing::empty()).await
    }

    fn request(
        &self,
        method: Method,
        path: &str,
        query: &impl Serialize,
    ) -> Result<hyper::http::request::Builder, Error> {
        let query = serde_urlencoded::to_string(query).map_err(unsendable)?;
        let request = Request::builder()
            .method(method)
            .uri(format!("{path}?{query}"));
        Ok(request
            .header(header::HOST, self.endpoint.authority())
            .header(header::AUTHORIZATION, format!("Bearer {}", *self.token)))
    }

    async fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &impl Serialize,
    ) -> Result<T, Error> {
        self.json(self.request(Method::GET, path, query)?, Outgoing::empty())
            .await
    }

    async fn get_promptly<T: DeserializeOwned>(&self, path: &str) -> Result<T, Error> {
        let answer = tokio::time::timeout(connect::UNRESPONSIVE, self.get(path, &())).await;
        answer.map_err(|_| self.endpoint.unreachable("it does not answer"))?
    }

    /// Why a stream has ended, if that is because its token has.
    async fn refusal(&self) -> Option<Error> {
        let error = self.rights().await.err();
        error.filter(|error| error.code == ErrorCode::Unauthorized)
    }

    async fn json<T: DeserializeOwned>(
        &self,
        request: hyper::http::request::Builder,
        body: Outgoing,
    ) -> Result<T, Error> {
        let (response, connection) = self.endpoint.send(request, body).await?;
        let answer = self.read(self.successful(response).await?).await?;
        self.endpoint.reuse(connection);
        Ok(answer)
    }

    async fn stream(&self, request: hyper::http::request::Builder) -> Result<Download, Error> {
        let (response, connection) = self.endpoint.send(request, Outgoing::empty()).await?;
        Ok(Download::new(
            self.successful(response).await?.into_body(),
            connection,
            self.endpoint.clone(),
        ))
    }

    async fn successful(&self, response: Response<Incoming>) -> Result<Response<Incoming>, Error> {
        if response.status().is_success() {
            return Ok(response);
        }
        let ErrorBody { error } = self.read(response).await?;
        Err(Error {
            awaited: error.awaited,
            ..Error::new(error.code, error.message, error.hint)
        })
    }

    async fn read<T: DeserializeOwned>(&self, response: Response<Incoming>) -> Result<T, Error> {
        let status = response.status();
        let body = response
            .into_body()
            .collect()
            .await
            .map_err(|error| self.endpoint.unreachable(error))?;
        serde_json::from_slice(&body.to_bytes()).map_err(|error| {
            let message = format_args!(
                "the answer from {} ({status}) is not a node's: {error}",
                self.url()
            )
            .to_string();
            Error::new(
                ErrorCode::Unavailable,
                message,
                "check `listen` in [api]; another program may have the port",
            )
        })
    }
}

fn unsendable(error: impl fmt::Display) -> Error {
    Error::bad_request(
        format_args!("the request cannot be sent: {error}"),
        "use visible ASCII in the token and the idempotency key",
    )
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Client({})", self.url())
    }
}
