//! The certificates and addresses that a site keeps while the others take its new entry.

use std::path::PathBuf;

use ers_core::Address;
use serde::{Deserialize, Serialize};

/// One element of `previous`: what the rosters of some sites may still say about this one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Previous {
    /// The certificate that they pin, in PEM.
    pub certificate: Option<PathBuf>,
    /// Its private key, in PEM.
    pub private_key: Option<PathBuf>,
    /// The address that they dial.
    pub address: Option<Address>,
    /// Where their links arrive, if not at that address.
    pub listen: Option<Address>,
}

impl Previous {
    /// What is wrong with it, if anything.
    pub(super) fn fault(&self) -> Option<&'static str> {
        if self.certificate.is_some() != self.private_key.is_some() {
            Some("set both `certificate` and `private_key`, or neither")
        } else if self.listen.is_some() && self.address.is_none() {
            Some("`listen` needs the `address` that leads there")
        } else if self.certificate.is_none() && self.address.is_none() {
            Some("name a `certificate` with its `private_key`, or an `address`")
        } else {
            None
        }
    }

    /// The certificate's file and the key's.
    pub(super) fn files(&self) -> Option<(&PathBuf, &PathBuf)> {
        self.certificate.as_ref().zip(self.private_key.as_ref())
    }
}
