//! The tokens of a stopped node.

use ers_core::Name;

use crate::{
    Config, Error,
    api::{CreatedToken, TokenInfo, TokenList, TokenOptions},
    store::DataLock,
    tokens,
};

/// The tokens of a node that is stopped, and cannot start until this is dropped. A
/// [`Client`](crate::Client) does the same for one that runs.
pub struct Tokens {
    tokens: tokens::Tokens,
    _lock: DataLock,
}

impl Tokens {
    /// Reads them. It fails if the node is running.
    pub fn open(config: &Config) -> Result<Self, Error> {
        let lock = DataLock::take(&config.data_dir())?;
        Ok(Self {
            tokens: tokens::Tokens::open(config.data_dir(), None)?,
            _lock: lock,
        })
    }

    /// Makes a token.
    pub fn create(&self, options: &TokenOptions) -> Result<CreatedToken, Error> {
        self.tokens.create(options)
    }

    /// Lists them.
    pub fn list(&self) -> TokenList {
        self.tokens.list()
    }

    /// Ends a token for good.
    pub fn revoke(&self, name: &Name) -> Result<TokenInfo, Error> {
        self.tokens.revoke(name)
    }
}
