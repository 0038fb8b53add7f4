//! Where a node gets the randomness that it must choose by itself.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileTypeExt,
    path::Path,
};

use ers_core::Entropy;
use zeroize::Zeroizing;

use crate::{Error, ErrorCode};

/// The operating system's randomness, XORed with a hardware generator's if there is one.
pub(crate) struct SystemEntropy {
    device: Option<File>,
}

impl SystemEntropy {
    pub(crate) fn open(device: Option<&Path>) -> Result<Self, Error> {
        let Some(path) = device else {
            return Ok(Self { device: None });
        };
        let failed = |error| Error::file("read", path, &error);
        // A regular file would give the same bytes after every start.
        if !path
            .metadata()
            .map_err(failed)?
            .file_type()
            .is_char_device()
        {
            let message = format_args!("the entropy source {} is not a device", path.display());
            return Err(Error::new(
                ErrorCode::Config,
                message,
                "name a device such as /dev/hwrng, or remove `entropy`",
            ));
        }
        Ok(Self {
            device: Some(File::open(path).map_err(failed)?),
        })
    }
}

impl Entropy for SystemEntropy {
    fn fill(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        getrandom::getrandom(bytes).map_err(|error| io::Error::other(error.to_string()))?;
        if let Some(device) = &mut self.device {
            let mut more = Zeroizing::new(vec![0; bytes.len()]);
            device.read_exact(&mut more)?;
            bytes
                .iter_mut()
                .zip(more.iter())
                .for_each(|(byte, other)| *byte ^= other);
        }
        Ok(())
    }
}
